from tests.support.servers import ok, problem
from tests.support.trials import BLOCKS, LIST, NAMED_ARMS, Trial, design
from trialdraw.design import Design
from trialdraw.trials.protocol import methods_paragraph


def test_the_specification_has_each_version_and_a_paragraph_without_parameters(server):
    trial = Trial.start(server, design=design(arms=NAMED_ARMS, method=BLOCKS, strata=["site", "sex"]))
    ok(trial.amend(target_size=1200), 201)
    found = trial.site.read("/specification")
    assert [(version["version"], version["reason"]) for version in found["versions"]] == [(1, None), (2, "Made up")]
    assert found["design"]["method"] == {"name": "permuted_blocks"}
    assert [site["code"] for site in found["sites"]] == ["01"]
    assert found["methods_paragraph"].startswith(
        "Up to 1,200 subjects are allocated to Saline or Madeupzumab, in the ratio 1:1. Allocation uses randomly "
        "permuted blocks. It is stratified by site and sex (F; M). Before allocation, the site also records age (<50; "
        "50 to <65; >=65). To keep allocations hard to guess, the method's parameters, including the size of any "
        "block, are not given here."
    )


def test_the_paragraph_claims_no_strata_or_seed_that_have_no_effect():
    def paragraph(method):
        return methods_paragraph(Design(**design(method=method, strata=["sex"])), blinding="open")

    complete, listed = paragraph({"name": "complete"}), paragraph(LIST)
    assert ("stratified" in complete, "seed" in complete) == (False, True)
    assert ("stratified" in listed, "seed" in listed) == (True, False)


def test_a_site_can_be_changed_until_the_trial_is_locked(trial):
    ok(trial.admin.post("/close"))
    ok(trial.admin.patch("/sites/01", {"name": "South"}))
    ok(trial.admin.post("/lock"))
    assert "locked" in problem(trial.admin.patch("/sites/01", {"timezone": "UTC"}), 409)["detail"]
