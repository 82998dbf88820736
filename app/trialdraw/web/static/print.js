// Without JavaScript the button stays hidden, and the browser's own Print gives the same page.
const button = document.getElementById("print");
if (button) {
  button.hidden = false;
  button.addEventListener("click", () => window.print());
}
