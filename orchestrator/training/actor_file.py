"""A saved actor: a plain ONNX model, with what it was trained on as metadata. Reading one runs no code."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, PositiveInt, ValidationError

from agent_node.policies.actor_parts.setting import Setting
from orchestrator.errors import InputError

if TYPE_CHECKING:
    import onnx

FORMAT = 1
_KEY = "edgebed"
_SAVE_IT = "Write it with orchestrator.envs.save_actor"


class Header(BaseModel):
    format: int = FORMAT
    task: Literal["eviction", "placement"]
    objects: Annotated[int, Field(ge=2)]
    period: Annotated[float, Field(gt=0)] | None
    period_requests: PositiveInt
    features: list[str]
    features_file: str | None  # the name of a user's, whose text is left out
    features_sha256: str | None
    weights: list[str]  # the initializers that the trainer may replace
    trainable: list[str]

    @classmethod
    def of(cls, setting: Setting, weights: list[str], trainable: list[str]) -> Header:
        source = setting.features_source
        return cls.model_validate(
            {
                **vars(setting),
                "features": list(setting.features().names),
                "features_file": None if source is None else f"{setting.features_name}.py",
                "features_sha256": None if source is None else hashlib.sha256(source.encode()).hexdigest(),
                "weights": weights,
                "trainable": trainable,
            }
        )

    @property
    def observation_size(self) -> int:
        return self.objects * len(self.features)

    def setting(self, features: Setting) -> Setting:
        """`features` is a Setting that has those of the playbook's entry."""
        return replace(
            features,
            task=self.task,
            objects=self.objects,
            period=self.period,
            period_requests=self.period_requests,
        )


@dataclass(frozen=True)
class SavedActor:
    header: Header
    graph: onnx.ModelProto  # with the weights as inputs, as nodes run it
    weights: dict[str, np.ndarray]

    def to_bytes(self) -> bytes:
        import onnx

        model = onnx.ModelProto()
        model.CopyFrom(self.graph)
        del model.graph.input[1:]
        model.graph.initializer.extend(
            onnx.numpy_helper.from_array(w, name) for name, w in self.weights.items()
        )
        onnx.helper.set_model_props(model, {_KEY: self.header.model_dump_json()})
        return model.SerializeToString()


@lru_cache(maxsize=8)
def parse_actor(content: bytes) -> SavedActor:
    """The messages of its InputErrors follow the file's name."""
    import onnx  # a tenth of a second, which other playbooks need not wait
    from google.protobuf.message import DecodeError

    try:
        model = onnx.load_from_string(content)
    except DecodeError:
        raise InputError(f"this file is not an ONNX model, or it is damaged. {_SAVE_IT}") from None
    header = _header_of(model)
    if any(
        map(onnx.external_data_helper.uses_external_data, onnx.external_data_helper._get_all_tensors(model))
    ):
        raise InputError(f"some of its weights are in another file. {_SAVE_IT}")
    _try_out(content, header)
    graph, weights = model.graph, {}
    for tensor in [tensor for tensor in graph.initializer if tensor.name in header.weights]:
        weights[tensor.name] = onnx.numpy_helper.to_array(tensor).copy()
        graph.input.append(onnx.helper.make_tensor_value_info(tensor.name, tensor.data_type, tensor.dims))
        graph.initializer.remove(tensor)
    return SavedActor(header, model, weights)


def _header_of(model: onnx.ModelProto) -> Header:
    text = next((entry.value for entry in model.metadata_props if entry.key == _KEY), None)
    if text is None:
        raise InputError(f"it does not say what observations it was trained on. {_SAVE_IT}")
    try:
        written = json.loads(text)
        if written["format"] != FORMAT:
            raise InputError(f"actor format {written['format']} needs a newer Edgebed")
        return Header.model_validate(written)
    except (ValueError, KeyError, TypeError, ValidationError):
        raise InputError(f"its metadata is damaged. {_SAVE_IT}") from None


def _try_out(content: bytes, header: Header) -> None:
    import onnx

    from agent_node.onnx_sessions import OnnxRunner

    try:
        (observation,) = onnx.load_from_string(content).graph.input
        outputs = OnnxRunner(content, {})(
            {observation.name: np.ones((1, header.observation_size), np.float32)}
        )
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise InputError(f"onnxruntime cannot run it: {' '.join(str(error).split())}. {_SAVE_IT}") from None
    if outputs[0].shape != (1, header.objects):
        raise InputError(f"it does not give a score for each of {header.objects} actions. {_SAVE_IT}")
