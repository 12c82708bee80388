"""The check for antennas that are out of step: when to look, and which repair to make."""

from collections.abc import Iterator

from torch import Tensor

from ncma_torch.experiments.sources.health.findings import Finding
from ncma_torch.experiments.sources.health.lags.probes import RUN, SMALL, Probes
from ncma_torch.experiments.sources.health.lags.seams import (
    NEVER,
    Seam,
    shifted,
)
from ncma_torch.experiments.sources.health.lags.search import (
    PATHS,
    Pair,
)
from ncma_torch.experiments.sources.health.lags.trials import TRIAL, Trials
from ncma_torch.experiments.sources.health.watch import Block, Check, Phy

_CAUSE = "lag between antennas"
_BRIEF, _NEAR, _FAR = 1 << 14, 1 << 17, 1 << 20  # Lags that are searched, as the doubt grows.
_LONGEST_PAUSE = 1 << 12  # Frames. After a search in vain, the pause grows fourfold.


class Lags(Check):
    def __init__(self, phy: Phy) -> None:
        super().__init__(phy)
        self._probes, self._frames = Probes(phy), 0
        self._trials = Trials(self._probes)
        # Pauses count frames, not triggers as `Patience` does: one fault fires at every frame.
        # Brief runs of unlike frames come by chance too. Their pauses must hide no long one.
        self._resume: dict[int | None, int] = {}  # For each antenna, and for brief runs.
        self._pauses: dict[int | None, int] = {}

    def add(self, block: Block) -> tuple[()]:
        self._probes.before = [*self._probes.before, *block.starts[-TRIAL:]][-TRIAL:]
        self._frames += len(block.starts)
        return ()

    def mends(self, block: Block) -> Iterator[Finding]:
        probes, signal = self._probes, block.signal
        due = [a for a in range(signal.channels) if block.starts and self._due(a, block.starts[-1])]
        for at in probes.suspects(block, due) if due else ():
            apart = probes.unlike(signal, run := probes.run(block, at)).all(0).tolist()
            if any(apart[each] and not probes.cancel(block, at, each) for each in due):
                probes.choose_reference(signal, run)
                break
        else:
            return
        starts = [*probes.before, *block.starts, *probes.run(block, len(block.starts) - 1)[1:]]
        unlike = probes.unlike(signal, starts)
        for frame, antenna in unlike.unfold(0, RUN, 1).all(-1).nonzero().tolist():
            if not self._due(antenna, place := starts[frame]):
                continue
            later = starts[frame : frame + int(unlike[frame:, antenna].cumprod(0).sum())]
            key = antenna if len(later) >= TRIAL else None
            if not self._due(key, place):
                continue
            if found := self._look(block, starts, later, antenna, unlike):
                yield found
                return
            self._pauses[key] = pause = min(4 * self._pauses.get(key, 1), _LONGEST_PAUSE)
            self._resume[key] = place + pause * self.phy.length

    def _due(self, antenna: int | None, place: int) -> bool:
        return antenna != self._probes.reference and place >= self._resume.get(antenna, place)

    def _look(
        self, block: Block, starts: list[int], later: list[int], antenna: int, unlike: Tensor
    ) -> Finding | None:
        """``antenna`` is unlike the reference in the ``later`` ones of these frames."""
        signal, reference, place = block.signal, self._probes.reference, later[0]
        frame, brief = starts.index(place), len(later) < TRIAL and later[-1] < starts[-1]
        if (since := signal.at(place).since) and since[antenna] == NEVER:
            return self._take_back(block, antenna, later)
        pair = Pair(signal, reference, antenna)
        like = (~unlike[:frame, antenna]).nonzero()[:, 0].tolist()
        before = starts[: like[-1] + 1] if like else []
        if (lag := self._trials.lag(pair, later, _BRIEF if brief else _NEAR)) is None:
            if brief or (kept := self._trials.kept_alone(pair, before, place)) is None:
                return None
            if (lag := self._trials.lag(pair, later, _FAR)) is None:
                return self._leave_out(block, reference + antenna - kept, kept, place)
        usual = self._probes.usual[antenna] - self._probes.usual[reference]
        if abs(lag - usual) <= PATHS // 2:
            return None
        apart = unlike[frame : frame + RUN].sum(0).tolist()
        stayed = [each for each, count in enumerate(apart) if count < RUN - 1]
        left = [
            each
            for each in range(signal.channels)
            if each not in stayed and self._trials.holds(Pair(signal, reference, each), later, lag)
        ] or [antenna]
        sides = (stayed, left) if lag > 0 else (left, stayed)
        pair, usual = (pair, usual) if lag > 0 else (pair.flipped, -usual)
        if like or self._frames > len(self._probes.before):
            first, last = (before[-2:] or starts)[0], starts[frame + RUN - 1] + self.phy.length
            seam = Seam.between(pair, abs(lag), first, last, usual)
            found = self._join(block, seam, *sides, before, starts)
        else:
            found = self._align(block, *sides, abs(lag))
        assert found.mend is not None
        if abs(lag) > SMALL and self._trials.needless(
            block, found.mend, later, [reference, antenna]
        ):
            return None
        if abs(lag) <= SMALL and not self._trials.pays(block, found.mend, later, abs(lag)):
            for each in left:
                self._probes.usual[each] = lag + self._probes.usual[reference]
            return None
        for each in left:
            self._probes.usual[each] = self._probes.usual[reference]
            self._pauses.pop(each, 0)
        return found

    def _join(
        self,
        block: Block,
        seam: Seam,
        early: list[int],
        late: list[int],
        before: list[int],
        starts: list[int],
    ) -> Finding:
        signal = block.signal
        filled, lone = seam.at_filler(self.phy.length), len(late) == 1 < len(early)
        seam, gain = filled or seam, bool(filled) or seam.is_gain(self.phy, before[-TRIAL:], lone)
        moved = late if gain else early
        mend = seam.mend(self.phy, moved, gain, starts)
        # The frames at the seam, and those that only one side holds, stay unlike.
        blind = range(signal.channels) if self._probes.reference in moved else moved
        self._resume.update(dict.fromkeys(blind, seam.place + (0 if gain else seam.lag)))
        tuned = signal.at(seam.place)
        own = round((tuned.lags or [0] * signal.channels)[moved[0]] * tuned.ratio)
        sample = max(signal.source(seam.place) + own, 0)
        text = (
            f"{_named(moved)} of {block.name} {'gained' if gain else 'lost'} "
            f"{round(seam.lag * tuned.ratio):,} samples at sample {sample:,}, and fell out of step "
            f"with {_named(early if gain else late).lower()}. That lag was undone."
        )
        return Finding(_CAUSE, sample, text, mend)

    def _align(self, block: Block, early: list[int], late: list[int], lag: int) -> Finding:
        text = (
            f"{_named(late)} of {block.name} {'are' if late[1:] else 'is'} "
            f"{round(lag * block.signal.ratio):,} samples late, behind antenna {early[0]}, from "
            "sample 0 on. That lag was undone."
        )
        return Finding(_CAUSE, 0, text, shifted(block.signal, 0, late, lag))

    def _leave_out(self, block: Block, antenna: int, kept: int, place: int) -> Finding:
        """It would give transmissions again that the other has given."""
        signal, self._probes.reference = block.signal, kept
        self._resume[antenna], place = place + TRIAL * self.phy.length, max(place - PATHS, 0)
        text = (
            f"Antenna {antenna} of {block.name} is out of step with antenna {kept} from sample "
            f"{signal.source(place):,} on, and no lag of up to {round(_FAR * signal.ratio):,} "
            "samples fits. It was left out from there on. To get the packets that only it holds, "
            "decode it by itself."
        )
        mend = shifted(signal, place, [antenna], 0, NEVER)
        return Finding(_CAUSE, signal.source(place), text, mend)

    def _take_back(self, block: Block, antenna: int, starts: list[int]) -> Finding | None:
        signal, place = block.signal, max(starts[0] - PATHS, 0)
        heard = signal.mended(shifted(signal, place, [antenna], 0))
        if (
            lag := self._trials.lag(Pair(heard, self._probes.reference, antenna), starts, _FAR)
        ) is None:
            return None
        self._resume[antenna] = place + self.phy.length
        text = (
            f"Antenna {antenna} of {block.name} is used again from sample {signal.source(place):,} "
            f"on, with a lag of {round(lag * signal.ratio):,} samples undone."
        )
        return Finding(_CAUSE, signal.source(place), text, shifted(signal, place, [antenna], lag))


def _named(antennas: list[int]) -> str:
    *most, last = map(str, antennas)
    return f"Antennas {', '.join(most)} and {last}" if most else f"Antenna {last}"
