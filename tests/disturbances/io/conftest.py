import warnings

import pytest

from drddp_gym import load_log
from drddp_gym.disturbances.io.logs import GapWarning


@pytest.fixture
def load(tmp_path):
    def run(content, **options):
        path = tmp_path / "mast.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GapWarning)
            return load_log(path, **options)

    return run
