import hashlib

import numpy as np
import pytest

from neurostep.data.download import download
from neurostep.runtime import NeuroStepError

from helpers.server import serving

BLOCK = 2**16
CONTENT = np.random.default_rng(0).bytes(5 * BLOCK)
CHECKSUM = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"


@pytest.fixture
def server():
    with serving({"a": CONTENT}) as running:
        yield running


def test_a_file_is_fetched_once_with_a_progress_bar(server, tmp_path, capsys):
    for _ in range(2):
        assert download(f"{server.url}/a", tmp_path / "a", CHECKSUM).read_bytes() == CONTENT
    assert server.requests == [("a", 0)]
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("checksum", [CHECKSUM, None])
def test_a_broken_download_resumes_where_it_stopped(server, tmp_path, checksum):
    server.breaks_after = BLOCK
    with pytest.raises(NeuroStepError, match="again to resume"):
        download(f"{server.url}/a", tmp_path / "a", checksum)
    assert not (tmp_path / "a").exists()
    assert download(f"{server.url}/a", tmp_path / "a", checksum).read_bytes() == CONTENT
    assert [first // BLOCK for _, first in server.requests] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("held", "honours_range"), [(BLOCK, False), (len(CONTENT), True)])
def test_a_part_is_completed_whatever_the_server_does(server, tmp_path, held, honours_range):
    server.honours_range = honours_range
    (tmp_path / "a.part").write_bytes(CONTENT[:held])
    assert download(f"{server.url}/a", tmp_path / "a", CHECKSUM).read_bytes() == CONTENT


def test_a_wrong_checksum_leaves_nothing(server, tmp_path):
    with pytest.raises(NeuroStepError, match="wrong checksum"):
        download(f"{server.url}/a", tmp_path / "a", "md5:00")
    assert not list(tmp_path.iterdir())


def test_a_missing_file_gives_its_status(server, tmp_path):
    with pytest.raises(NeuroStepError, match="status 404"):
        download(f"{server.url}/b", tmp_path / "b", CHECKSUM)
