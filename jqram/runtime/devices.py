"""Which devices to run on."""

import jax


def chosen() -> list[jax.Device]:
    """The one named by `jax.default_device`, or else all devices of this process."""
    default = jax.default_device.value
    if default is None:
        return jax.local_devices()
    return jax.local_devices(backend=default) if isinstance(default, str) else [default]


def platform() -> str:
    """What to choose shapes for. Any accelerator but a TPU takes those of `"cuda"`."""
    name = chosen()[0].platform
    return name if name in ("cpu", "tpu") else "cuda"


def memory() -> int | None:
    """How many bytes JAX may use on each device, if the devices say."""
    return (chosen()[0].memory_stats() or {}).get("bytes_limit")


def is_out_of_memory(error: BaseException) -> bool:
    """Did a device fail to allocate? JAX says so with either of two types."""
    is_from_jax = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    said = str(error).lower()
    return is_from_jax and ("resource_exhausted" in said or "out of memory" in said)
