"""Synthetic device files, with the traits of real ones and identifiers that must go nowhere."""

import json

import numpy as np

IDENTIFIERS = ("Testpatient", "1951-03-17", "NPI123456H", "2031-07-19", "07/19/2031", "-593000000000")


def signal(frames, channels=2, seed=0):
    return np.random.default_rng(seed).normal(0, 5, (frames, channels)).round(3).astype(np.float32)


def percept_record(data, channel, packets, start="2031-07-19T10:00:00.000Z"):
    """`packets` are (first frame, size, tick, sequence), in the order in which they arrived."""
    return {
        "Pass": "",
        "GlobalSequences": "".join(f"{packet[3]}," for packet in packets),
        "GlobalPacketSizes": "".join(f"{packet[1]}," for packet in packets),
        "TicksInMses": "".join(f"{packet[2]}," for packet in packets),
        "Channel": channel,
        "Gain": 219,
        "FirstPacketDateTime": start,
        "SampleRateInHz": 250,
        "TimeDomainData": [
            round(float(value), 3) for first, size, *_ in packets for value in data[first : first + size]
        ],
    }


def percept_packets(count, first_tick=100_000, shared_counter=True, first_sequence=0):
    """Two-channel streams alternate 62 and 63 samples, and every fifth number goes to a power packet."""
    return [
        (
            at * 125 // 2,
            62 + at % 2,
            first_tick + 250 * at,
            (first_sequence + at + at // 4 * shared_counter) % 256,
        )
        for at in range(count)
    ]


def write_percept(path, **sections):
    patient = {"PatientLastName": "Testpatient", "PatientDateOfBirth": "1951-03-17T00:00:00Z"}
    report = {
        "SessionDate": "2031-07-19T09:58:00Z",
        "PatientInformation": {"Initial": patient, "Final": patient},
        "DeviceInformation": {"Initial": {"NeurostimulatorSerialNumber": "NPI123456H"}},
        **sections,
    }
    path.write_text(json.dumps(report, indent=1))
    return path


def write_percept_stream(path, data, packets=None):
    packets = packets or percept_packets(len(data) * 2 // 125)
    right, left = (
        percept_record(data[:, 1], "ZERO_TWO_RIGHT", packets),
        percept_record(data[:, 0], "ONE_THREE_LEFT", packets),
    )
    return write_percept(path, BrainSenseTimeDomain=[right, left])


SUMMIT_START_MS = 1_942_000_000_000


def summit_packets(data, rate=500, keys=(0, 2), start_s=0.0, first_sequence=250):
    """Packets of uneven length, whose ticks wrap and jitter, and whose first times are unknown."""
    chance, packets, first = np.random.default_rng(1), [], 0
    while first < len(data):
        size = min(int(chance.integers(23, 104)), len(data) - first)
        end_s, number = start_s + (first + size - 1) / rate, len(packets)
        made_ms = SUMMIT_START_MS + round(end_s * 1000)
        header = {
            "dataSize": 2 * size * len(keys),
            "dataTypeSequence": (first_sequence + number) % 256,
            "globalSequence": 3 * number % 256,
            "systemTick": (48_304 + round(end_s * 10_000) + int(chance.integers(-2, 3))) % 65_536,
            "timestamp": {"seconds": 650_739_204 + int(end_s + 0.4)},
        }
        millivolts = (data[first : first + size].T.astype(float) / 1000).round(6).tolist()
        packets.append(
            {
                "Header": header,
                "PacketGenTime": made_ms if number > 3 else -62_135_568_000_000,
                "PacketRxUnixTime": made_ms + 60,
                "ChannelSamples": [
                    {"Key": key, "Value": values} for key, values in zip(keys, millivolts, strict=True)
                ],
                "IncludedChannels": sum(1 << key for key in keys),
                "SampleRate": {250: 0, 500: 1, 1000: 2}[rate],
                "Units": "millivolts",
            }
        )
        first += size
    return packets


def packet_frames(packets):
    """Return where each packet starts, and where the last one ends."""
    return np.cumsum([0] + [len(packet["ChannelSamples"][0]["Value"]) for packet in packets])


def write_summit(folder, packets, contacts=((-1.0, 4, 1),), targets=("STN", "STN")):
    """`contacts` are (time in s, plusInput, minusInput). They follow a first setting that was never used."""

    def update(time_s, **parts):
        return {
            "RecordInfo": {"DeviceId": "NPI123456H", "HostUnixTime": SUMMIT_START_MS + time_s * 1000},
            **parts,
        }

    def sensing(plus, minus):
        return {
            "timeDomainChannels": [
                {"plusInput": plus, "minusInput": minus, "sampleRate": rate} for rate in (1, 240, 1, 240)
            ]
        }

    subject = {
        "ID": "Testpatient",
        "BirthDateUnixTime": -593_000_000_000,
        "LeadTargets": [targets[0], " ", targets[1], " "],
        "TargetCoordinates": [{"TargetCoordinate1": float("nan")}],
    }
    settings = [
        update(-9, SubjectInfo=subject, SensingConfig=sensing(2, 1)),
        update(-8, SensingConfig={"Valids": 1}),
    ]
    settings += [update(time_s, SensingConfig=sensing(plus, minus)) for time_s, plus, minus in contacts]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "DeviceSettings.json").write_text(json.dumps(settings))
    (folder / "RawDataTD.json").write_text(json.dumps([update(0, TimeDomainData=packets)]))
    return folder


def write_activa(folder, data, rate="422 Hz"):
    path = folder / "Testpatient_2031_07_19_10_00_00__MR_0.txt"
    columns = np.zeros((len(data), 6))
    columns[:, [0, 2]] = data / 1000
    np.savetxt(path, columns, fmt="%.6f", delimiter=",")
    path.with_suffix(".xml").write_text(
        '<?xml version="1.0" encoding="utf-8"?>\n<RecordingItem><PatientID>Testpatient</PatientID>'
        "<INSTimeStamp>07/19/2031 10:00:00 AM</INSTimeStamp>"
        f"<RecordingDuration>00:00:{round(len(data) / 422):02}</RecordingDuration>"
        f"<SenseChannelConfig><TDSampleRate>{rate}</TDSampleRate>"
        "<Channel1><PlusInput>E2</PlusInput><MinusInput>E0</MinusInput></Channel1>"
        "<Channel3><PlusInput>E11</PlusInput><MinusInput>E9</MinusInput></Channel3>"
        "</SenseChannelConfig></RecordingItem>"
    )
    return path
