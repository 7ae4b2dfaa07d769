"""WAV files, written by Python's own `wave` where it can."""

import wave

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import spectrogram

from labrc.errors import InputError
from labrc.formats.audio import mel_power, read_log_mel


def word(rate_hz):
    """A gliding tone over a steady one, the same at any rate."""
    t = np.arange(round(0.41 * rate_hz)) / rate_hz
    tones = np.sin(2 * np.pi * (400 + 2500 * t) * t) + 0.5 * np.sin(2 * np.pi * 3100 * t)
    return 0.6 * tones * (1 - 0.8 * t)


def write(path, samples, rate_hz=8000, width=2):
    table = samples.reshape(len(samples), -1) if len(samples) else np.zeros((0, 1))
    codes = np.rint(table * (2 ** (8 * width - 1) - 1)).astype("<i8") + 128 * (width == 1)
    with wave.open(str(path), "wb") as file:
        file.setparams((table.shape[1], width, rate_hz, 0, "NONE", ""))
        file.writeframes(codes.reshape(-1, 1).view(np.uint8)[:, :width].tobytes())
    return path


def frames_of(path):
    return read_log_mel(path, 20, 4000.0)


@pytest.mark.parametrize(
    ("rate_hz", "width", "gains"),
    [
        (8000, 1, [1]),
        (11025, 2, [0.05]),
        (16000, 4, [1]),
        (22050, 2, [1, 0]),
        (44100, 2, [1, 0.5]),
        (48000, 3, [1] * 6),
        (96000, None, [1, 1]),
    ],
)
def test_rate_depth_level_and_channels_do_not_matter(tmp_path, rate_hz, width, gains):
    path, samples = tmp_path / "a.wav", np.outer(word(rate_hz), gains)
    if width:
        write(path, samples, rate_hz, width)
    else:
        wavfile.write(path, rate_hz, samples.astype(np.float32))
    difference_db = frames_of(path) - frames_of(write(tmp_path / "plain.wav", word(8000)))
    assert np.abs(difference_db).max() < (3 if width == 1 else 0.3)


def test_the_bands_share_out_scipy_s_spectrogram():
    samples = word(8000)
    power = spectrogram(samples, 8000, "hann", 256, 128, detrend=False, scaling="spectrum")[2]
    bands = mel_power(samples, 8000, 20, 4000.0)
    np.testing.assert_allclose(bands.sum(axis=1), power.sum(axis=0) * 128**2 / 2, rtol=1e-3)


@pytest.mark.parametrize("band", [2, 9, 17])
def test_a_tone_lands_in_its_mel_band(tmp_path, band):
    mels = 2595 * np.log10(1 + 4000 / 700) * (band + 1) / 21
    tone = np.sin(2 * np.pi * 700 * (10 ** (mels / 2595) - 1) * np.arange(4000) / 8000)
    assert set(frames_of(write(tmp_path / "a.wav", tone)).argmax(axis=1)) == {band}


def test_silence_around_a_word_is_dropped(tmp_path):
    plain = frames_of(write(tmp_path / "a.wav", word(8000)))
    padded = frames_of(write(tmp_path / "b.wav", np.pad(word(8000), 128 * 50)))
    assert len(plain) <= len(padded) <= len(plain) + 3


@pytest.mark.parametrize(
    ("samples", "rate_hz", "words"),
    [
        (np.zeros(0), 8000, "is empty"),
        (np.zeros(4000), 8000, "is silent"),
        (np.full(4000, 0.3), 8000, "is silent"),
        (np.resize([0, 1, -1], 4000) / 32767, 8000, "is silent"),
        (np.outer(word(8000), [1, -1]), 8000, "has channels that cancel"),
        (word(8000)[:100], 8000, "lasts 12.5 ms, less than one frame"),
        (word(4000), 4000, "is sampled at 4,000 Hz.*Lower task.top_hz"),
    ],
)
def test_an_unusable_recording_is_named(tmp_path, samples, rate_hz, words):
    with pytest.raises(InputError, match=rf"a\.wav {words}"):
        frames_of(write(tmp_path / "a.wav", samples, rate_hz))


def test_a_file_cut_anywhere_is_refused_by_name(tmp_path):
    path = write(tmp_path / "a.wav", np.outer(word(8000), [1, 1]))
    whole = path.read_bytes()
    for size in [*range(50), 1001, len(whole) - 4]:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"a\.wav"):
            frames_of(path)
