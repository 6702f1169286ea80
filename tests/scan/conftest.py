import numpy as np
import pytest
import tifffile


@pytest.fixture
def write():
    """Write files whose pixels all hold the file's place in `names`, so that the order can be read back."""

    def write(folder, names, shape=(6, 8), start=0):
        for index, name in enumerate(names, start):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(folder / name, np.full(shape, index, np.uint16))
        return folder

    return write


@pytest.fixture
def content():
    """The value of each view's pixels, and None for a missing view."""

    def content(scan):
        values = {view: int(scan.read(view)[0, 0]) for view in scan.views}
        return [values.get(view) for view in range(len(scan))]

    return content
