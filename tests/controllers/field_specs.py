"""A specification with a `[field]` table, for tests that need no certificate."""

from controllers.spec import FieldBounds

SOIL = {
    "position_jitter": 0.04,
    "heading_jitter": 0.003,
    "along_rest": 0.005,
    "along_share": 0.3,
    "across_rest": 0.003,
    "across_lever": 0.2,
    "across_share": 0.2,
    "turn_rest": 0.001,
    "turn_share": 0.02,
}


def with_field(spec, **bounds):
    return spec.model_copy(update={"field": FieldBounds(**SOIL | bounds)})
