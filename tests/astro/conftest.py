import warnings
from contextlib import closing

import pytest

from boresight.data.environment import load_environment


@pytest.fixture(scope="session")
def environment():
    return load_environment()


@pytest.fixture(scope="session")
def planets():
    """JPL's DE421."""
    from skyfield.api import load_file
    from skyfield_data import get_skyfield_data_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the age of an Earth orientation file that is not used here
        folder = get_skyfield_data_path()
    with closing(load_file(f"{folder}/de421.bsp")) as kernel:
        yield kernel


@pytest.fixture(scope="session")
def skyfield_time():
    from skyfield.api import load

    scales = load.timescale(builtin=True)
    return lambda time_ns: scales.tai_jd(
        2451544.5 + time_ns // 86_400_000_000_000, time_ns % 86_400_000_000_000 / 864e11
    )


@pytest.fixture(scope="session")
def brahe():
    import brahe
    from astropy_iers_data import IERS_A_FILE

    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(IERS_A_FILE, True, "Hold"))
    return brahe
