"""What a user installs must hold the migrations, the templates and the methods' entry points."""

import sys
import sysconfig
import venv

from tests.support.servers import ADMIN_TOKEN, ROOT, Server, run
from tests.support.trials import Trial, verified


def test_a_wheel_serves_and_enrols_away_from_the_checkout(tmp_path):
    built = run(sys.executable, "-m", "hatchling", "build", "--target=wheel", "--directory", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    [wheel] = tmp_path.glob("*.whl")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin/python"
    installed = run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    assert installed.returncode == 0, installed.stderr
    # It borrows our libraries. A folder that is added this way does not bring its link to the checkout.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import trialdraw; print(trialdraw.__file__)", cwd=home).stdout.startswith(str(home))

    with Server(program=home / "bin/trialdraw", cwd=tmp_path, admin_token=ADMIN_TOKEN) as server:
        trial = Trial.start(server.ready())
        trial.enrol(2)
        assert trial.verification() == verified(2)
        for page in "/sign-in", "/static/style.css", "/docs":
            assert server.http.get(server.url + page).status_code == 200
