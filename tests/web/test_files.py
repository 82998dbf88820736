from playwright.sync_api import expect

from tests.support.pages import MARKUP, at, download, fill, follow, join, press, sign, visit
from tests.support.trials import BLOCKS, DEATH, RELAPSE, Trial, design, verified
from tests.support.workbooks import workbook


def choose(page, *rows):
    file = {"name": "made-up.xlsx", "mimeType": "application/octet-stream", "buffer": workbook(*rows)}
    page.get_by_label("File", exact=True).set_input_files(file)


def test_a_trial_moves_here_through_the_pages_and_its_data_are_taken_away(new_page, server):
    trial = Trial.start(server, design=design(method=BLOCKS, factors=[], outcomes=[RELAPSE, DEATH]))
    page = new_page()
    join(page, trial, role="manager", sites=None)
    visit(page, trial, "/sites")
    follow(page, "Import sites from a file")
    choose(page, ["code", "name"], [(3, "00"), MARKUP])
    press(page, "Import sites")
    at(page, "The file was imported", "import-done")
    expect(page.get_by_text("New sites: 1. Changed: 0.")).to_be_visible()

    page = new_page()
    join(page, trial, role="statistician", sites=None)
    visit(page, trial, "/allocations")
    follow(page, "Import the trial's history from another system")
    history = ["subject_id", "site", MARKUP, "randomized_at"], ["S1", "03", "A", "01/02/2020"]
    choose(page, *history)
    press(page, "Only check")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    page.get_by_text("The file has other headings").click()
    fill(page, {"Heading for arm": MARKUP})
    page.get_by_label("How to read").select_option("day_first")
    choose(page, *history)
    press(page, "Only check")
    at(page, "Import the trial's history", "import-history")
    expect(page.get_by_role("status")).to_contain_text("It has 1 subject.")
    choose(page, *history)
    sign(page, "Sign and import")
    follow(page, "See the allocations")
    expect(page.get_by_text("Imported", exact=True)).to_be_visible()
    page.get_by_text("Other formats").click()
    at(page, "Allocations", "export-links")
    assert 'ItemOID="IT.arm" Value="A"' in download(page, "CDISC ODM")
    assert "access.signed" in [event["kind"] for event in trial.events()]

    page = new_page()
    join(page, trial, sites=["03"])
    visit(page, trial, "/outcomes")
    follow(page, "Import outcomes from a file")
    choose(page, ["subject_id", "relapse"], ["S1", 2])
    press(page, "Import outcomes")
    at(page, "Import outcomes", "import-outcomes")
    expect(page.get_by_role("alert")).to_contain_text("Line 2")
    choose(page, ["subject_id", "relapse"], ["S1", 1])
    press(page, "Import outcomes")
    at(page, "The file was imported")
    visit(page, trial, "/subjects/S1")
    visit(page, trial, "/subjects")
    page.get_by_text("Other formats").click()
    assert "S1,03,outcome:relapse,,1," in download(page, "Changes, with who")
    assert trial.verification() == verified(1)
