"""The encoder block."""

from typing import Any

from gnuradio.temquant._block import MOST_PORTS, Block
from gnuradio.temquant._commands import attempt, with_setters
from gnuradio.temquant._encoder_worker import EncoderWorker
from gnuradio.temquant._live_settings import LiveSettings
from gnuradio.temquant._radio import RATE_TAGS
from gnuradio.temquant._tagged_input import BlockOptions
from temquant._api import prepare
from temquant._core.circuit import read_circuit
from temquant._core.encoder_fields import ENCODER_SETTINGS
from temquant._core.fields import takes
from temquant._core.settings import ONE, EncoderSettings, typed_settings
from temquant._core.validation import one_of, positive, whole
from temquant.errors import SettingsError
from temquant.files.atomic import PathLike


@with_setters(ENCODER_SETTINGS.values(), ". None stands for the circuit file's value, or else the default.")
@takes(ENCODER_SETTINGS.values())
class encoder(Block):
    """Samples in; float32 firing intervals, in seconds, out, with `tem_frame` tags.

    The machine fires each time the integral of (signal - offset + bias) / kappa reaches the threshold.
    The setters may be called from any thread while the flowgraph runs. Given a bad value, they log it and
    change nothing. The message port `command` takes the same settings, and the word flush.

    Parameters
    ----------
    {settings}
    iq : bool
        The input is complex, and I and Q each have a machine.
    channels : int
        Inputs, from 1 to 64.
    frame_length : int, optional
        Events in a frame, from 16 to 262,144. The default is short enough for a stock block to join input and
        reconstruction.
    circuit : path, optional
        A file from `calibrate` or `design`. It gives the settings that are left out here, the bandwidth too.
    idle_timeout : float or None
        Seconds without input after which all that is held back comes out. None waits for ever.
    burst_tag : str, optional
        The key of a tag that gives each burst's length in samples, such as "packet_len". All that is held back
        comes out at a burst's end, as it does at a `tx_eob` tag.
    rate_tags : {"auto", "follow", "scale"}
        What `rx_rate` tags mean. "follow": the input's rate. "scale": the first stands for `samp_rate`, as behind a
        stock resampler, and later ones are scaled alike. "auto" scales if the first is twice `samp_rate` or more,
        unless it comes straight from a `recording_source`.

    Raises
    ------
    SettingsError
        If a value is out of range, or two contradict each other. The message names a value that would do.
    FormatError
        If the circuit file cannot be read.
    """

    def __init__(
        self,
        samp_rate: float,
        bandwidth: float | None = None,
        peak: float | None = ONE,
        bias: float | None = None,
        threshold: float | None = None,
        kappa: float | None = ONE,
        no_filter: bool = False,
        auto_gain: bool = False,
        *,
        iq: bool = False,
        channels: int = 1,
        frame_length: int | None = None,
        circuit: PathLike | None = None,
        idle_timeout: float | None = 0.5,
        burst_tag: str | None = None,
        rate_tags: str = "auto",
        **settings: Any,
    ) -> None:
        typed = typed_settings(locals() | settings)
        if not isinstance(burst_tag, str | None):
            raise SettingsError(f'burst_tag must be the key of a length tag, such as "packet_len", not {burst_tag!r}')
        options = BlockOptions(
            whole("channels", channels, 1, MOST_PORTS),
            bool(iq),
            frame_length,
            None if idle_timeout is None else positive("idle_timeout", idle_timeout),
            burst_tag or None,
            one_of("rate_tags", rate_tags, RATE_TAGS),
        )
        worker = EncoderWorker(LiveSettings(typed, read_circuit(circuit) if circuit else {}), options)
        super().__init__(worker, messages_in=["command"])
        prepare("usual" if self.settings.equations.ideal and not self.settings.delay else "circuit")
        worker.claim_buffer()

    def _set(self, name: str, value: Any) -> None:
        attempt(self._worker, self._worker.change, name, value)

    def flush(self) -> None:
        """Let all that has arrived come out, as at the end of a burst. The stream may go on."""
        self._set("flush", True)

    def set_peak(self, peak: float) -> None:
        """Change the peak, and bias and threshold with it, from the next frame.

        Parameters
        ----------
        peak : float
            In the signal's unit.
        """
        self._set("peak", peak)

    def set_samp_rate(self, samp_rate: float) -> None:
        """Change the input's rate. The bandwidth narrows for as long as the rate cannot hold it.

        Parameters
        ----------
        samp_rate : float
            In Hz.
        """
        self._set("samp_rate", samp_rate)

    def set_bandwidth(self, bandwidth: float) -> None:
        """Change the bandwidth, and the bias and threshold that were derived from it.

        Parameters
        ----------
        bandwidth : float
            In Hz.
        """
        self._set("bandwidth", bandwidth)

    @property
    def settings(self) -> EncoderSettings:
        """The latest settings, with bias and threshold as derived."""
        return self._worker.encoder.settings

    @property
    def delay(self) -> float:
        """The most seconds of signal that follow a sample before its frame comes out."""
        return float(self._worker.encoder.delay)

    @property
    def overloads(self) -> int:
        """Samples so far that were beyond the peak, and were clipped."""
        return int(self._worker.encoder.overloads)

    @property
    def invalid(self) -> int:
        """Samples so far that were NaN or infinite."""
        return int(self._worker.encoder.invalid)
