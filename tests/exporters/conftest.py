import pytest

from tests.extras import need


def pytest_runtest_setup(item):
    """`reconstructors("itk")` skips a test without that module, or fails it where extras are required."""
    for mark in item.iter_markers("reconstructors"):
        need(*mark.args)


@pytest.fixture(autouse=True)
def quiet_exports():
    """Tests read `Export.warnings`; those about Python's warnings catch them themselves."""
    import warnings

    from projcal.exporters import ExportWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExportWarning)
        # ITK's wrappers crash the interpreter if these become errors, and say nothing about projcal.
        warnings.filterwarnings("ignore", "builtin type [Ss]wig", DeprecationWarning)
        yield
