"""Whether a radio's driver is installed, suits the radio, and may reach it."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from meolut.settings.antennas import Source
from meolut.settings.radios import RadioModel, arguments_of, model_of
from meolut.system import gnu_radio_remedy, librtlsdr_remedy, soapy_remedy

_USB_DEVICES, _USB_NODES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")
# The dongle's product name, which a librtlsdr that supports it also holds, to compare with.
_BLOG_V4 = "Blog V4"


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", ctypes.c_size_t), *((name, ctypes.POINTER(ctypes.c_char_p)) for name in ("keys", "values")))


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
    named = arguments_of(source.soapy).get("driver")
    drivers = _soapy_drivers(library.__file__)
    if named and named not in {*drivers, "null"}:
        return f"SoapySDR has no driver `{named}`; it has {', '.join(drivers) or 'none'}. {soapy_remedy(named)}"
    return usb_problem(source) if drivers or named else f"SoapySDR has no drivers. {soapy_remedy('rtlsdr')}"


def usb_problem(source: Source) -> str | None:
    """Why a USB radio that is plugged in cannot work, with the remedy; or None."""
    arguments = arguments_of(source.soapy or "")
    if source.soapy is None or "remote" in arguments:
        return None
    nodes = list(_usb_nodes(model_of(source.soapy)))
    if nodes and not any(os.access(node, os.R_OK | os.W_OK) for node in nodes):
        return f"access to {nodes[0]} is denied. Add your user to the group `plugdev`, and log in again"
    if arguments.get("driver", "rtlsdr") == "rtlsdr" and _needs_newer_librtlsdr(source.soapy):
        return f"it is an RTL-SDR {_BLOG_V4}, of which this librtlsdr would stream only noise. {librtlsdr_remedy()}"
    return None


def _usb_nodes(model: RadioModel) -> Iterator[Path]:
    for folder in _USB_DEVICES.glob("*"):
        with suppress(OSError, ValueError):
            vendor, product, bus, number = (
                (folder / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            if (
                f"{vendor}:{product}" in model.usb
                and (node := _USB_NODES / f"{int(bus):03d}/{int(number):03d}").exists()
            ):
                yield node


def _needs_newer_librtlsdr(device: str) -> bool:
    """Whether the first dongle that those arguments match is a Blog V4, and the loaded library predates it."""
    soapy, count = ctypes.CDLL(import_module("gnuradio.soapy.soapy_python").__file__), ctypes.c_size_t()
    soapy.SoapySDRDevice_enumerateStrArgs.restype = ctypes.POINTER(_Kwargs)
    found = soapy.SoapySDRDevice_enumerateStrArgs(f"driver=rtlsdr,{device}".encode(), ctypes.byref(count))
    if not (count.value and any(_BLOG_V4.encode() in found[0].values[at] for at in range(found[0].size))):
        return False
    with suppress(OSError):
        loaded = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
        libraries = [Path(name) for name in loaded if "librtlsdr.so" in name]
        return bool(libraries) and not any(_BLOG_V4.encode() in each.read_bytes() for each in libraries)
    return False


def _soapy_drivers(binding: str | None) -> list[str]:
    """The drivers of the SoapySDR library that GNU Radio uses, which its binding does not list."""
    soapy, count = ctypes.CDLL(binding), ctypes.c_size_t()
    soapy.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    soapy.SoapySDR_getLoaderResult.restype = _Kwargs
    soapy.SoapySDR_loadModules()
    paths = soapy.SoapySDR_listModules(ctypes.byref(count))
    results = [soapy.SoapySDR_getLoaderResult(paths[at]) for at in range(count.value)]
    return sorted({result.keys[at].decode() for result in results for at in range(result.size)})
