"""The only parts of a model that may change: some rows of its tables, and a LoRA adapter."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import peft
import torch
from peft.tuners.lora import LoraLayer
from safetensors import safe_open
from torch.nn.utils import parametrize
from transformers.pytorch_utils import Conv1D

from brahmic_verify.errors import InputError
from brahmic_verify.text.display import first_difference
from brahmic_verify.tokenizer.weights import Tensor

TYPES = {"F64": torch.float64, "F32": torch.float32, "F16": torch.float16, "BF16": torch.bfloat16}
# Adam moves a value by about its rate in a step, and tables differ in scale a hundredfold.
_ROW_RATE = 0.04  # Times the root mean square of a table.
_LORA_RATE = 5e-4


@dataclass(frozen=True)
class _Stored:
    """A tensor of a file, and the parameter that it was loaded into."""

    file: Path
    tensor: Tensor
    parameter: torch.nn.Parameter


class _PutRowsIn(torch.autograd.Function):
    """Writes rows into a table in place, and gives them their part of its gradient.

    PEFT's trainable tokens would copy the table at each use, and leave out an output bias.
    """

    @staticmethod
    def forward(context: Any, table: torch.Tensor, rows: torch.Tensor, ids: torch.Tensor) -> Any:
        context.ids = ids
        table.data[ids] = rows.to(table.dtype)
        return table.view_as(table)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> Any:
        return None, gradient[context.ids].float(), None


class _WithRows(torch.nn.Module):
    """Makes a frozen table depend on trainable rows."""

    def __init__(self, rows: torch.nn.Parameter, ids: torch.Tensor) -> None:
        super().__init__()
        self.rows, self.ids = rows, ids

    def forward(self, table: torch.Tensor) -> Any:
        return _PutRowsIn.apply(table, self.rows, self.ids)  # type: ignore[no-untyped-call]


class Trainable:
    """Gives a frozen model trainable parameters in float32, and writes what they become."""

    def __init__(
        self, model: Any, tensors: Mapping[Path, Sequence[Tensor]], ids: list[int], rank: int | None
    ) -> None:
        self._model, self._ids = model, ids
        stored = list(_match(model, tensors, with_layers=rank is not None))
        self._tables = [each for each in stored if each.tensor.token_axis == 0]
        tables = dict.fromkeys(each.parameter for each in self._tables)  # Tied ones count once.
        for layer in model.get_input_embeddings(), model.get_output_embeddings():
            if layer is not None and layer.weight not in tables:
                raise InputError(
                    "the loaded rows are not finite, or are not the saved ones; "
                    "`brahmic-verify check --run-model` may say why"
                )
        self._layers = [each for each in stored if each.parameter not in tables]
        self._adapter = self._add_an_adapter(rank) if rank else []
        self._rows = {table: self._add_rows(table) for table in tables}

    def _add_an_adapter(self, rank: int) -> list[torch.nn.Parameter]:
        saved = {each.parameter for each in self._layers}
        targets = {}
        for name, module in self._model.named_modules():
            if isinstance(module, torch.nn.Linear | Conv1D) and module.weight in saved:
                targets[name] = module
        if not targets:
            raise InputError("the model has no linear layer for an adapter; leave out --lora")
        config = peft.LoraConfig(
            r=rank,
            lora_alpha=2 * rank,
            target_modules=list(targets),
            fan_in_fan_out=any(isinstance(module, Conv1D) for module in targets.values()),
        )
        peft.inject_adapter_in_model(config, self._model)
        adapter = [each for each in self._model.parameters() if each.requires_grad]
        for parameter in adapter:
            parameter.data = parameter.data.float()
        return adapter

    def _add_rows(self, table: torch.nn.Parameter) -> torch.nn.Parameter:
        ids = torch.tensor(self._ids, device=table.device)
        rows = torch.nn.Parameter(table[ids].float())
        for module in list(self._model.modules()):
            for name, parameter in list(module.named_parameters(recurse=False)):
                if parameter is table:
                    parametrize.register_parametrization(module, name, _WithRows(rows, ids))
        return rows

    def parameter_groups(self, rate: float | None) -> list[dict[str, Any]]:
        """Return the optimizer's groups, with this rate or else one that suits each."""
        groups: list[dict[str, Any]] = []
        for table, rows in self._rows.items():
            groups.append({"params": [rows], "lr": rate or _ROW_RATE * _scale(table), "rows": True})
        if self._adapter:
            groups.append({"params": self._adapter, "lr": rate or _LORA_RATE})
        return groups

    @torch.no_grad()
    def write_into(self, stage: Path) -> None:
        """Write what has changed into the copied files, and round the model's own values alike."""
        for each in self._tables:
            rows = self._rows[each.parameter]
            rows.copy_(_overwrite(stage, each, rows, self._ids))
        for layer in self._model.modules():
            if isinstance(layer, LoraLayer):
                layer.merge()
                weight = layer.get_base_layer().weight
                for each in self._layers:
                    if each.parameter is weight:
                        weight.copy_(_overwrite(stage, each, each.parameter))


def _match(
    model: Any, tensors: Mapping[Path, Sequence[Tensor]], *, with_layers: bool
) -> Iterator[_Stored]:
    """Yield the parameter that each table or matrix was loaded into, perhaps renamed or tied."""
    parameters = dict(model.named_parameters(remove_duplicate=False))
    for file, of_the_file in tensors.items():
        with safe_open(file, "pt") as stored:
            for tensor in of_the_file:
                is_wanted = tensor.token_axis == 0 or (with_layers and len(tensor.shape) == 2)
                if not is_wanted or tensor.dtype not in TYPES:
                    continue
                values = stored.get_tensor(tensor.name)
                alike = [name for name, each in parameters.items() if each.shape == values.shape]
                alike.sort(key=lambda name: -first_difference(name[::-1], tensor.name[::-1]))
                # BART's bias is no parameter, and stays as it is.
                for name in alike:
                    if parameters[name].equal(values.to(parameters[name])):
                        yield _Stored(file, tensor, parameters[name])
                        break


def _overwrite(
    stage: Path, stored: _Stored, values: torch.Tensor, rows: Sequence[int] | None = None
) -> torch.Tensor:
    """Write some rows of a tensor, or all of it, and return the values in their stored type."""
    tensor = stored.tensor
    rounded = values.detach().cpu().to(TYPES[tensor.dtype])
    if not rounded.isfinite().all():
        raise InputError(
            f"a trained value of {tensor.name} is not finite in {rounded.dtype}, so nothing was "
            "written; lower --learning-rate, or save the model in bfloat16 or float32 first"
        )
    content = rounded.contiguous().view(torch.uint8).numpy().tobytes()
    size = (tensor.end - tensor.start) // tensor.shape[0]
    with (stage / stored.file.name).open("r+b") as stream:
        for number, row in enumerate(range(tensor.shape[0]) if rows is None else rows):
            stream.seek(tensor.start + row * size)
            stream.write(content[number * size : (number + 1) * size])
    return rounded


def _scale(table: torch.Tensor) -> float:
    """Return a table's root mean square. A bias is in the logits' units, and may be all zeros."""
    if table.dim() == 1:
        return 1.0
    return float(torch.linalg.vector_norm(table, dtype=torch.float32)) / math.sqrt(table.numel())
