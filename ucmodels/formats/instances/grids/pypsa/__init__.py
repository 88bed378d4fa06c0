"""A PyPSA network (Brown, Hoersch and Schlachtberger, 2018), as `network.optimize()` would solve it.

PyPSA itself reads the netCDF file or the CSV folder, so that its defaults and standard types apply.
"""

import logging
import os
import warnings
from typing import Any

from ucmodels.errors import InputError
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.grids.pypsa.conversion import Conversion
from ucmodels.instance import Instance


def read(file: InputFile) -> Instance:
    try:
        import pypsa
    except ImportError:
        raise InputError("this seems to be a PyPSA network; to read it, install persp-bb[pypsa]") from None
    # Its notices are of its own version and of future defaults, and it would look online for a newer one.
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pypsa.option_context("general.allow_network_requests", False),
        ):
            network = pypsa.Network()
            _load(network, file)
            return Conversion(network, None, file.path).instance
    finally:
        logger.setLevel(level)


def _load(network: Any, file: InputFile) -> None:
    import netCDF4
    import xarray

    try:
        if os.path.isdir(file.path):
            network.import_from_csv_folder(file.path)
        else:
            with netCDF4.Dataset("network", memory=file.data) as data:
                network.import_from_netcdf(xarray.open_dataset(xarray.backends.NetCDF4DataStore(data)).load())
    # Whatever PyPSA and the libraries below it raise, the fault is in the input.
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"PyPSA cannot read this; it may be truncated or damaged: {cause}") from None
    if network.buses.empty:
        raise InputError("this is not a PyPSA network, or it has no buses")
