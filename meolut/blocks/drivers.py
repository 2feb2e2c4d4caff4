"""Whether a radio's driver is installed. No radio is opened."""

import ctypes
import re
from importlib import import_module

from meolut.settings.antennas import Source
from meolut.system import gnu_radio_remedy, soapy_remedy


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", ctypes.c_size_t), ("keys", ctypes.POINTER(ctypes.c_char_p)), ("values", ctypes.c_void_p))


def missing_driver(source: Source) -> str | None:
    """What is missing for a source's radio, with the remedy; or None."""
    if source.kind not in ("uhd", "soapy"):
        return None
    try:
        library = import_module(f"gnuradio.{source.kind}.{source.kind}_python")
    except ImportError as error:
        return f"GNU Radio's {source.kind} blocks cannot be imported ({error}). {gnu_radio_remedy(source.kind)}"
    if source.soapy is None:
        return None
    named = re.search(r"\bdriver\s*=\s*(\w+)", source.soapy)
    drivers = _soapy_drivers(library.__file__)
    if named and named[1] not in {*drivers, "null"}:
        return f"SoapySDR has no driver `{named[1]}`; it has {', '.join(drivers) or 'none'}. {soapy_remedy(named[1])}"
    return None if drivers or named else f"SoapySDR has no drivers. {soapy_remedy('rtlsdr')}"


def _soapy_drivers(binding: str | None) -> list[str]:
    """The drivers of the SoapySDR library that GNU Radio uses, which its binding does not list."""
    soapy, count = ctypes.CDLL(binding), ctypes.c_size_t()
    soapy.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    soapy.SoapySDR_getLoaderResult.restype = _Kwargs
    soapy.SoapySDR_loadModules()
    paths = soapy.SoapySDR_listModules(ctypes.byref(count))
    results = [soapy.SoapySDR_getLoaderResult(paths[at]) for at in range(count.value)]
    return sorted({result.keys[at].decode() for result in results for at in range(result.size)})
