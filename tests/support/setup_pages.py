"""The guided form, as a person fills it in. Each step's helper starts on that step, and ends by leaving it."""

import secrets

from tests.support.pages import accept, at, fill, follow, new_email, press
from tests.support.servers import ok
from tests.support.trials import NAMED_ARMS, SEX, SITES, Trial


def join_as_admin(page, server):
    """Returns the new account's address."""
    email = new_email()
    accept(page, ok(server.caller().post("/admins", {"name": "Test admin", "email": email}), 201)["link"])
    at(page, "Your trials")
    return email


def go_on(page):
    page.get_by_role("button", name="Continue").click()


def go_to_step(page, name):
    page.get_by_role("navigation", name="Steps").get_by_role("button", name=name, exact=True).click()


def row(page, noun, number):
    """Such as Arm 3, which is added if it is not there."""
    page.wait_for_load_state()
    found = page.get_by_role("group", name=f"{noun.capitalize()} {number}", exact=True)
    if not found.count():
        page.locator("button[name=add]", has_text=noun).click()
    return found


def give_about(page, trial_id, title, blinding="Double-blind"):
    at(page, "About the trial")
    fill(page, {"Title": title, "Short ID": trial_id})
    page.get_by_role("radio", name=blinding).check()
    go_on(page)


def give_arms(page, arms):
    at(page, "Which arms")
    for number, arm in enumerate(arms, 1):
        typed = {"Code": arm["code"], "Name": arm.get("name", ""), "Share": str(arm.get("ratio", 1))}
        fill(row(page, "arm", number), typed)
    go_on(page)


def give_factors(page, factors):
    at(page, "Which factors")
    for number, factor in enumerate(factors, 1):
        fields = row(page, "factor", number)
        fill(fields, {"Name": factor["name"], "What the site form asks": factor.get("label", "")})
        if "levels" in factor:
            fields.get_by_role("textbox", name="Levels").fill("\n".join(factor["levels"]))
        else:
            fields.get_by_label("A number").check()
            fill(fields, {"Cutpoints": ", ".join(map(str, factor.get("cutpoints", [])))})
    go_on(page)


def give_sites(page, sites):
    at(page, "Where does the trial recruit")
    for number, site in enumerate(sites, 1):
        typed = {"Code": site["code"], "Name": site.get("name", ""), "Time zone": site.get("timezone", "UTC")}
        fill(row(page, "site", number), typed)
    go_on(page)


def give_entry(page, size="", kits=False, eligibility=()):
    at(page, "Size and entry rules")
    fill(page, {"Number of subjects": str(size)})
    page.get_by_label("Give each subject a kit").set_checked(kits)
    for number, question in enumerate(eligibility, 1):
        fields = row(page, "question", number)
        fill(fields, {"Question": question["question"], "Short name": question["name"]})
        fields.get_by_label("Yes" if question.get("answer", True) else "No", exact=True).check()
    go_on(page)


def give_strata(page, names):
    at(page, "Is the allocation stratified")
    for name in names:
        page.get_by_role("checkbox", name=name, exact=True).check()
    go_on(page)


def give_outcomes(page, outcomes=()):
    at(page, "Which outcomes")
    for number, outcome in enumerate(outcomes, 1):
        fields = row(page, "outcome", number)
        fill(fields, {"Name": outcome["name"]})
        for value in outcome["type"], outcome.get("better", "higher"):
            fields.locator(f"[value={value}]").check()
    go_on(page)


def give_method(page, name, parameters=None):
    """The parameters are by their labels. With None, it stops at whatever comes after the choice."""
    at(page, "How are subjects allocated")
    page.locator(f"[name='method.name'][value='{name}']").check()
    go_on(page)
    if parameters is not None:
        at(page, "parameters")
        fill(page, parameters)
        go_on(page)


def set_up_trial(page, server, title="Made up", arms=NAMED_ARMS, factors=(SEX,), sites=SITES, **entry):
    """From an admin's home page: a double-blind draft in blocks by site. `entry` is for `give_entry`."""
    trial_id = f"t-{secrets.token_hex(4)}"
    follow(page, "Set up a new trial")
    give_about(page, trial_id, title)
    give_arms(page, arms)
    give_factors(page, factors)
    give_sites(page, sites)
    give_entry(page, **entry)
    give_strata(page, ["site"])
    give_outcomes(page)
    block = sum(arm.get("ratio", 1) for arm in arms)
    give_method(page, "permuted_blocks", {"Block sizes": f"{2 * block}, {3 * block}"})
    press(page, "Create the draft")
    at(page, "Specification")
    return Trial.existing(server, trial_id)
