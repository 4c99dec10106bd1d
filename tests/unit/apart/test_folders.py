import os
import tempfile

from stockpot.apart.folders import scratch_folder, sweep
from tests.support.waiting import eventually


async def test_a_sweep_takes_what_was_left_and_not_what_is_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (left := tmp_path / "stockpot-work-left").mkdir()
    (left / "file").touch()
    async with scratch_folder() as used:
        for folder in (left, used):
            os.utime(folder, (0, 0))
        sweep()
        eventually(lambda: not left.exists())  # the first use sweeps too, and may hold it

        assert used.exists()
    assert not used.exists()
