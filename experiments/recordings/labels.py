"""The labels of recorded slots: what was sent if that is known, or else what a receiver decodes."""

import hashlib
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from ncma_torch._constants import indices
from ncma_torch.coding.streams import encode_streams, xor_streams
from ncma_torch.errors import InputError
from ncma_torch.experiments.settings.borrowing import evaluating
from ncma_torch.experiments.settings.reading import LabelledSettings, Pick
from ncma_torch.experiments.settings.receivers import ReceiverSettings
from ncma_torch.experiments.settings.sent import FrameFormat
from ncma_torch.experiments.settings.systems import System
from ncma_torch.experiments.settings.values import ListSize, Model
from ncma_torch.experiments.sources.recorded import LabelledCapture
from ncma_torch.ofdm.observation import Observation


class DatasetSettings(LabelledSettings):
    """``labels`` is the receiver that labels, and the keys after it are that receiver's."""

    pick: Pick | None = None
    labels: Model | None = None
    list_size: ListSize | None = None
    rounds: Annotated[int, Field(ge=0, le=100)] | None = None
    weights: Annotated[str, BeforeValidator(str)] | None = None
    model: Model | None = None

    def labelling(self) -> dict[str, Any]:
        """Those settings of the receiver that were given."""
        keys = {key: getattr(self, key) for key in ("list_size", "rounds", "weights", "model")}
        keys["receiver"] = None if self.labels is None else [self.labels]
        return {key: value for key, value in keys.items() if value is not None}

    def labeller(self, sent: FrameFormat) -> System:
        if (self.weights or self.model is not None) and not str(self.labels).startswith("learned"):
            raise InputError("weights and model are for labels='learned'; add that")
        try:
            chosen = ReceiverSettings(**self.labelling()).serving([sent.scheme])
            chosen.check_used()
            return chosen.build(sent.scheme, sent.packet_bytes)[0]
        except InputError as error:
            raise InputError(f"labels: {error}") from None


class Labels:
    """Of one recording's slots, by their places in its survey.

    A slot without truth is decoded once. Its packets are kept, and not their far more coded bits.
    """

    def __init__(self, source: LabelledCapture) -> None:
        self.source, self._number, sent = source, source.survey().number, source.capture.sent
        unlisted = self._number < 0 if source.truth else torch.ones_like(self._number).bool()
        self._rows = np.flatnonzero(unlisted.numpy() & (source.bits is None))
        # Arrays, since torch would move tensors to shared memory and hold a file open for each.
        shape = len(self._rows), len(sent.scheme.streams)
        self._basis = np.full(shape, -1, np.int64)
        self._payload = np.zeros((*shape, sent.payload_bytes), np.uint8)

    def undecoded(self, rows: Tensor) -> Tensor:
        """Which of these slots :meth:`decode` has yet to see."""
        found = torch.from_numpy(np.isin(rows.numpy(), self._rows))
        bases = torch.from_numpy(self._basis[self._places(rows[found])])
        return found.masked_scatter(found, bases[:, 0] < 0)

    def decode(self, rows: Tensor, observation: Observation, system: System) -> None:
        receiver = system.at(self.source.report.snr_db(self.source.capture.users)).receiver
        with evaluating(receiver):
            packets = receiver(observation.map(torch.clone) if system.own else observation)
        self._payload[self._places(rows)] = packets.basis_payload.numpy()
        self._basis[self._places(rows)] = packets.basis.numpy()

    def of(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """``bits`` and ``known``, as in ``LabelledSlots``."""
        source, sent, number = self.source, self.source.capture.sent, self._number[rows]
        scheme = sent.scheme
        natives, equations = (indices(e, rows.device) for e in (scheme.natives, scheme.equations))
        basis = natives.repeat(len(rows), 1)
        if source.bits is not None:
            bits = source.bits.of(number)
        else:
            payload = torch.empty(*basis.shape, sent.payload_bytes, dtype=torch.uint8)
            listed = (number >= 0) & (source.truth is not None)
            if source.truth is not None:
                payload[listed], on_air = source.truth.of(number[listed])
                basis[listed] = natives * on_air
            places = self._places(rows[~listed])
            payload[~listed] = torch.from_numpy(self._payload[places])
            basis[~listed] = torch.from_numpy(self._basis[places])
            bits = encode_streams(payload, scheme, basis, layout=sent.layout)
        # In echelon form, an equation that is known at all is the XOR of its streams' rows.
        known = xor_streams(basis[..., None, None], equations)[..., 0, 0] == equations
        return xor_streams(bits, equations) * known[..., None, None], known

    def digest(self) -> str:
        """Of which equations are known so far."""
        return hashlib.sha256(self._basis.tobytes()).hexdigest()

    def _places(self, rows: Tensor) -> np.ndarray:
        return self._rows.searchsorted(rows.numpy())
