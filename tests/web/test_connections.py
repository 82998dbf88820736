from playwright.sync_api import expect

from tests.connectors.test_redcap import CONSENT, READY
from tests.support.outside import Receiver, Redcap
from tests.support.pages import MARKUP, at, fill, follow, join, press, visit
from tests.support.people import Person
from tests.support.servers import wait_for
from tests.support.trials import Trial, design


def test_a_manager_connects_each_system_and_sees_what_goes_wrong(server, page):
    trial = Trial.start(server, design=design(eligibility=CONSENT))
    join(page, trial, role="manager", sites=None)
    visit(page, trial)
    follow(page, "Connections")

    def listed():
        return trial.admin.items("/connections")

    def remove():
        follow(page, "Remove this connection")
        at(page, "Remove", "connection-remove")
        press(page, "Remove the connection")

    with Redcap() as redcap, Receiver() as receiver:
        follow(page, "Connect REDCap")
        fill(page, {"Name": MARKUP, "Address of": redcap.url, "API token": redcap.token, "Ready field": "go___1"})
        fill(page, {"Field for sex": "gender", "Codes for sex": "1, M\n2, W", "Field for age": "[age]"})
        fill(page, {"Field for consented": "consent", "Groups or codes": "north, 01", "Result field": "result"})
        press(page, "Connect")
        expect(page.get_by_role("alert").get_by_role("link")).to_contain_text(
            "'W' is not one of its levels. Allowed: F, M."
        )
        at(page, "Connect REDCap", "connection-redcap")
        assert redcap.token not in page.content()
        fill(page, {"Codes for sex": "1, M\n2, F", "API token": redcap.token})
        press(page, "Connect")
        at(page, MARKUP, "connection-secret")
        redcap.trigger_url = page.locator("#secret").inner_text()
        redcap.save(server.http, "1", **READY)
        redcap.save(server.http, MARKUP, **READY | {"consent": "0"})
        wait_for(lambda: listed()[0]["problems"], every=0.2)
        follow(page, "Done")
        expect(page.locator(".notice.grave")).to_contain_text(f"{MARKUP}: eligibility.consented")
        expect(page.locator(".events")).to_contain_text(f"1: Randomized with the code {redcap.value('1')}")
        at(page, MARKUP, "connection")
        [before] = listed()
        follow(page, "Change the settings")
        press(page, "Save the settings")
        press(page, "Pause")
        expect(page.get_by_role("button", name="Resume")).to_be_visible()
        assert listed() == [before | {"paused": True}]

        follow(page, "All connections")
        follow(page, "Connect OpenClinica")
        for place, name in enumerate(["age", "sex", "consented"], 1):
            page.get_by_label(f"Place of {name}").select_option(f"question{place}")
        page.get_by_label("Add it to the trial").check()
        at(page, "Connect OpenClinica", "connection-openclinica")
        press(page, "Connect")
        follow(page, "Done")
        follow(page, "Replace its secret")
        at(page, "Replace the secret", "connection-new-secret")
        press(page, "Replace the secret")
        at(page, "Finish connecting OpenClinica")
        [added] = (connection for connection in listed() if connection["openclinica"])
        auth = added["id"], page.locator("#secret").inner_text()
        assert server.http.post(f"{server.url}/api/sites", data={"siteIdentifier": "S_NEW"}, auth=auth).is_success

        follow(page, "Connections")
        follow(page, "Connect a webhook")
        fill(page, {"Address": receiver.url})
        page.get_by_label("Site: added").check()
        at(page, "Connect a webhook", "connection-webhook")
        press(page, "Connect")
        at(page, "Finish connecting Webhook")
        receiver.status = 500
        assert server.http.post(f"{server.url}/api/sites", data={"siteIdentifier": "S_LAST"}, auth=auth).is_success
        wait_for(lambda: any(one["next_try_at"] for one in listed()), every=0.2)
        follow(page, "Connections")
        at(page, "Connections", "connections")
        follow(page, "Webhook")
        press(page, "Skip the event")
        expect(page.locator("dl div", has_text="Events waiting")).to_contain_text("0")
        remove()
        at(page, "Connections")
        assert len(listed()) == 2

    monitor = Person.of(trial, "monitor")
    for path in "", "/new/webhook", f"/{added['id']}", f"/{added['id']}/settings", f"/{added['id']}/secret":
        assert monitor.open(f"/trials/{trial.id}/connections{path}").status_code == 403
