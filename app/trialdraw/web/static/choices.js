// Hides the fields that do not apply to what is chosen. Without this they all show, and the server skips them.
function hideWhatDoesNotApply() {
  for (const block of document.querySelectorAll(".when")) {
    const chosen = block.closest("form").elements[block.dataset.choice].value;
    block.hidden = !JSON.parse(block.dataset.values).includes(chosen);
    block.querySelector(".condition").hidden = true;
  }
}
addEventListener("change", hideWhatDoesNotApply);
addEventListener("pageshow", hideWhatDoesNotApply);
hideWhatDoesNotApply();
