"""Models inside models: putting them in a configuration, and copying them."""

from typing import Any

import keras


def serialized(layer: keras.layers.Layer | None) -> object:
    return keras.saving.serialize_keras_object(layer)


def deserialized(config: dict[str, Any], *names: str) -> dict[str, Any]:
    """`config` with the named entries turned back into objects."""
    return config | {name: _built(config[name]) for name in names}


def fresh_copy(layer: keras.Layer, name: str | None = None) -> keras.Layer:
    """A layer or model in float32, with the same structure and weights, and nothing shared."""
    classes = {type(part).__name__: type(part) for part in _parts(layer)}
    config = _in_float32(layer.get_config()) | {"name": name or layer.name}
    policy = keras.config.dtype_policy()  # this thread's alone
    keras.config.set_dtype_policy("float32")
    try:
        with keras.saving.custom_object_scope(classes):
            copy = type(layer).from_config(config)
        if not copy.built:
            copy.build_from_config(layer.get_build_config())
    finally:
        keras.config.set_dtype_policy(policy)
    copy.set_weights(layer.get_weights())
    return copy


def _in_float32(config: Any) -> Any:
    if isinstance(config, list | tuple):
        return type(config)(map(_in_float32, config))
    if not isinstance(config, dict):
        return config
    inner = {key: _in_float32(value) for key, value in config.items()}
    return inner | {"dtype": "float32"} if "float" in str(config.get("dtype")) else inner


def _built(description: dict[str, object]) -> object:
    part = keras.saving.deserialize_keras_object(description)
    # Keras puts building off until a whole file is read, but γ′ is copied from γ before that.
    if isinstance(part, keras.layers.Layer) and not part.built and "build_config" in description:
        part.build_from_config(description["build_config"])
    return part


def _parts(layer: keras.Layer) -> list[keras.Layer]:
    """The layer and those inside it, so that the user's own classes need no registering."""
    return [layer, *(part for inner in getattr(layer, "layers", ()) for part in _parts(inner))]
