"""The receiver that is used where none is named."""

from ncma_torch.modulation.scheme import Scheme, fits_joint
from ncma_torch.receivers.base import Receiver
from ncma_torch.receivers.ncma import NcmaReceiver
from ncma_torch.receivers.sic import MmseSicReceiver


def default_receiver(scheme: Scheme, packet_bytes: int, list_size: int = 1) -> Receiver:
    """The paper's, or MMSE-SIC for more streams than the joint demapper takes."""
    kind = NcmaReceiver if fits_joint(scheme) else MmseSicReceiver
    return kind(scheme, packet_bytes=packet_bytes, list_size=list_size)
