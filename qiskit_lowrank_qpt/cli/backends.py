"""The backend that ``--backend`` names."""

import difflib
from typing import Any


def find_backend(name: str, fractional: bool = False) -> Any:
    """Return Aer, a fake backend, or a device of the IBM account that is saved on this machine.

    IBM's offer gates with an angle, such as ``rzz``, only if ``fractional`` ones are asked for.
    """
    name, options = name.lower(), {"use_fractional_gates": True} if fractional else {}
    if name == "aer":
        from qiskit_aer import AerSimulator

        return AerSimulator()
    if name.startswith("fake_"):
        return _fake_backend(name, options)
    if name.startswith("ibm_"):
        return _device(name, options)
    raise ValueError(f"--backend must be aer, fake_NAME or ibm_NAME, not {name!r}.")


def _fake_backend(name: str, options: dict[str, bool]) -> Any:
    from qiskit_ibm_runtime import fake_provider

    # The provider's own look-up would first load the data of every device.
    classes = {getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values()}
    if name not in classes:
        names = [known for known in classes if isinstance(known, str)]
        nearest = ", ".join(difflib.get_close_matches(name, names, cutoff=0))
        raise ValueError(f"There is no backend {name}. The nearest names are {nearest}.")
    return classes[name](**options)


def _device(name: str, options: dict[str, bool]) -> Any:
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.QiskitRuntimeService().backend(name, **options)
    except Exception as error:  # The account, the network and the service each have their own.
        raise ValueError(
            f"The backend {name} cannot be reached: {error} Check its name, and save an account "
            "with QiskitRuntimeService.save_account."
        ) from None
