"""OpenFGA's sample stores (github.com/openfga/sample-stores), offline and from the store.

They are not shipped. GRANTLINE_TEST_OPENFGA_DATA names a folder with their `.fga.yaml` files, at any depth.
"""

import pytest

from tests.importers.openfga.importing import SAMPLES, apply, failures, imported, wrong_over_http


@pytest.mark.parametrize("sample", SAMPLES)
async def test_a_sample_passes_its_own_assertions(sample, tmp_path, admin):
    source = imported(sample, tmp_path)
    assert source.document.tests
    assert failures(source) == []
    await apply(admin, sample)
    assert await wrong_over_http(admin, source) == []
