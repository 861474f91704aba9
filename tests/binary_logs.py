"""Devices' binary files, written from their makers' descriptions of the formats."""

import io
import struct
import zipfile

import numpy as np
import pandas as pd
from logs import EPOCH


def cwa(counts, true_rate=100.0, rate_code=0x4A):
    """Write an AX3's packed blocks of counts of 1/256 g, or an AX6's with the gyroscope first."""
    is_ax6 = counts.shape[1] == 6
    size = 40 if is_ax6 else 120
    if is_ax6:
        samples = counts.astype("<i2").reshape(-1, size * 6).view(np.uint8)
    else:
        packed = sum((counts[:, k].astype("<u4") & 0x3FF) << 10 * k for k in range(3))
        samples = packed.reshape(-1, size).view(np.uint8)
    firsts = np.arange(len(samples)) * size / true_rate
    seconds = np.ceil(firsts)
    t = pd.to_datetime(EPOCH + seconds.astype(int), unit="s")
    fields = (t.year - 2000, 26), (t.month, 22), (t.day, 17), (t.hour, 12), (t.minute, 6)
    stamps = sum(np.uint32(values) << shift for values, shift in (*fields, (t.second, 0)))
    blocks = np.zeros((len(samples), 512), np.uint8)
    blocks[:, :4] = list(b"AX\xfc\x01")
    blocks[:, 14:18] = stamps.astype("<u4")[:, None].view(np.uint8)
    blocks[:, 19], blocks[:, 24], blocks[:, 25] = 5 << 2, rate_code, 0x62 if is_ax6 else 0x30
    blocks[:, 30 : 30 + samples.shape[1]] = samples
    words = blocks.view("<u2")
    words[:, 13], words[:, 14] = np.round((seconds - firsts) * true_rate), size
    words[:, 255] = -words.sum(1, dtype="<u2")
    header = bytearray(1024)
    header[:5], header[36] = b"MD\xfc\x03" + bytes([0x64 * is_ax6]), rate_code
    return bytes(header) + blocks.tobytes()


def geneactiv(counts, pages=None, rate=50.0):
    """Write pages of 300 samples, with counts of 1/256 g. The header always says 50 Hz."""
    header = [
        "Device Identity", "Device Type:GENEActiv", "", "Configuration Info",
        "Measurement Frequency:50 Hz", "", "Calibration Data",
        *(f"{axis} {line}" for axis in "xyz" for line in ("gain:25600", "offset:0")),
        "Volts:300", "Lux:800", "", "Memory Status",
        f"Number of Pages:{pages or len(counts) // 300}",
    ]  # fmt: skip
    lines = header + [""] * (59 - len(header))
    for number, page in enumerate(counts.reshape(-1, 300, 3)):
        time = pd.Timestamp(EPOCH * 1000 + round(number * 300_000 / rate), unit="ms")
        lines += [
            "Recorded Data", "Device Unique Serial Code:1", f"Sequence Number:{number}",
            f"Page Time:{time:%Y-%m-%d %H:%M:%S:%f}"[:-3], "Unassigned:", "Temperature:21.5",
            "Battery voltage:4.1", "Device Status:Recording", f"Measurement Frequency:{rate}",
            "".join("{:03X}{:03X}{:03X}000".format(*row & 0xFFF) for row in page),
        ]  # fmt: skip
    return "\r\n".join([*lines, ""]).encode()


def twelve_bits(counts):
    """Pack ActiGraph's counts, in the order y, x, z."""
    digits = "".join(f"{count:03x}" for count in counts[:, [1, 0, 2]].ravel() & 0xFFF)
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def gt3x_record(kind, payload, second=0):
    record = struct.pack("<BBIH", 0x1E, kind, EPOCH + second, len(payload)) + payload
    return record + bytes([0xFF ^ np.bitwise_xor.reduce(list(record))])


def gt3x_log(counts, packed=False, asleep=()):
    """Write a record for each second of 30 samples."""
    log = b""
    for second, own in enumerate(counts.reshape(-1, 30, 3)):
        if second not in asleep:
            payload = twelve_bits(own) if packed else own.astype("<i2").tobytes()
            log += gt3x_record(0 if packed else 0x1A, payload, second)
    return log


def gt3x(log, info="Serial Number: MOS1", name="log.bin", others=()):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("info.txt", f"{info}\r\nSample Rate: 30\r\n")
        for member, content in [(name, log), *others]:
            archive.writestr(member, content)
    return stream.getvalue()
