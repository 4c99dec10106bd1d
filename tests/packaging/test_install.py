"""`scripts/install.py` with the real pip and uv, against an index on loopback."""

import base64
import io
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.deployment import free_port
from tests.support.recipes import ROOT
from tests.support.service import Reply

WHEEL = "pantry-{}-py3-none-any.whl"


def wheel(version):
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: pantry\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(f"pantry-{version}.dist-info/{name}", text)
    return packed.getvalue()


@pytest.fixture
def index(service):
    def offering(version):
        file = service.on(f"/files/{WHEEL.format(version)}", Reply(wheel(version)))
        page = Reply(f'<a href="{file}">{WHEEL.format(version)}</a>'.encode(), headers={"content-type": "text/html"})
        return service.on(f"/{version}/pantry/", page).removesuffix("/pantry/")

    return offering


@pytest.fixture
def install(tmp_path):
    """Gives the version that was installed, and by whom. Whatever is not on loopback meets a proxy that is down."""

    def run(config, **variables):
        (tmp_path / "pip.conf").write_text(config)
        nowhere = f"http://127.0.0.1:{free_port()}"
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(tmp_path),
            "PIP_CONFIG_FILE": str(tmp_path / "pip.conf"),
            "PIP_RETRIES": "0",
            "NO_PROXY": "127.0.0.1",
            **dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), nowhere),
        }
        command = [sys.executable, ROOT / "scripts" / "install.py", "--target", tmp_path / "site", "pantry"]
        subprocess.run(command, env=environment | variables, check=True)
        (installed,) = (tmp_path / "site").glob("pantry-*.dist-info")
        return installed.stem.removeprefix("pantry-"), (installed / "INSTALLER").read_text().strip()

    return run


def test_uv_installs_from_pips_index_with_its_password_and_not_from_its_own(index, install, service):
    private = index("1").replace("//", "//cook:dummy@")

    assert install(f"[global]\nindex-url = {private}", UV_INDEX=index("2")) == ("1", "uv")
    assert service.to("/1/pantry/")[-1].headers["authorization"] == f"Basic {base64.b64encode(b'cook:dummy').decode()}"


def test_the_section_install_beats_global_and_a_variable_beats_both(index, install, tmp_path):
    config = f"[install]\nindex-url = {index('2')}\n[global]\nindex-url = {index('3')}"

    assert install(config) == ("2", "uv")
    (tmp_path / "site").rename(tmp_path / "earlier")
    assert install(config, PIP_INDEX_URL=index("1")) == ("1", "uv")


def test_the_best_version_of_all_indexes_is_taken(index, install):
    config = f"[global]\nindex-url = {index('1')}\nextra-index-url =\n  {index('2')}\n  {index('3')}"

    assert install(config) == ("3", "uv")


def test_a_folder_of_wheels_needs_no_index(index, install, service, tmp_path):
    (tmp_path / WHEEL.format("1")).write_bytes(wheel("1"))
    config = f"[global]\nindex-url = {index('2')}\nno-index = true\nfind-links = {tmp_path} {tmp_path}/gone"

    assert (install(config), service.requests) == (("1", "uv"), [])


def test_pip_takes_over_where_uv_fails(index, install):
    assert install(f"[global]\nindex-url = {index('1')}", UV_OFFLINE="1") == ("1", "pip")
