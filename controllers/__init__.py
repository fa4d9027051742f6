"""The specification, the two controllers, the supervisor and its certificate."""

from controllers.base import loaded_sources  # noqa: F401  (notes the sources before they load)
