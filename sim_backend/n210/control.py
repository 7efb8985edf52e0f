"""The firmware's control port: discovery, EEPROMs, and slow access to registers."""

import socket
import struct
from collections.abc import Callable

from sim_backend.n210.bench import Board, Radio

_PROTOCOL_VERSION = 12
_REPLY_BYTES = 36
_LARGEST_DATAGRAM_BYTES = 1472
_HELLO, _I2C_WRITE, _I2C_READ, _REGISTER, _ECHO = 0x61, 0x68, 0x69, 0x72, 0x6C
_NOT_UNDERSTOOD = 0x20
_READ_FPGA, _WRITE_FPGA, _READ_FIRMWARE, _WRITE_FIRMWARE = 1, 3, 5, 6
_READBACK_BASE, _SETTING_BASE = 0x5C00, 0x7000
_MOTHERBOARD, _TRANSMIT_BOARD, _RECEIVE_BOARD = 0x50, 0x54, 0x55
_BOARD_IDS: dict[Board, tuple[int, int]] = {  # receive, transmit
    "basic": (0x0001, 0x0000),
    "lf": (0x000F, 0x000E),
    "sbx": (0x0065, 0x0064),
}
_NO_GPSDO_SLOT, _FIRMWARE_MINOR_SLOT = 3, 7


class Firmware:
    def __init__(
        self, radio: Radio, read: Callable[[int], int], write: Callable[[int, int], None]
    ) -> None:
        self._address = socket.inet_aton(radio.address)
        self._read_register = read
        self._write_register = write
        self._slots = {_NO_GPSDO_SLOT: 0 if radio.gpsdo else 0x1234ABCD, _FIRMWARE_MINOR_SLOT: 4}
        receive_id, transmit_id = _BOARD_IDS[radio.board]
        self._eeproms = {
            _MOTHERBOARD: _motherboard_eeprom(self._address),
            _RECEIVE_BOARD: _daughterboard_eeprom(receive_id),
            _TRANSMIT_BOARD: _daughterboard_eeprom(transmit_id),
        }
        self._eeprom_offsets: dict[int, int] = {}

    def reply_to(self, request: bytes) -> bytes:
        reply = bytearray(request[:_REPLY_BYTES].ljust(_REPLY_BYTES, b"\0"))
        (operation,) = struct.unpack_from(">I", reply, 4)
        answer = operation - 0x20  # the same letter, as a capital
        if operation == _HELLO:
            reply[12:16] = self._address
        elif operation == _I2C_WRITE:
            self._eeprom_offsets[reply[12]] = reply[14]
        elif operation == _I2C_READ:
            count = min(reply[13], 20)
            reply[14 : 14 + count] = self._read_eeprom(reply[12], count)
        elif operation == _REGISTER:
            struct.pack_into(">I", reply, 16, self._access(*struct.unpack_from(">IIB", reply, 12)))
        elif operation == _ECHO:
            (wanted_bytes,) = struct.unpack_from(">I", reply, 12)
            struct.pack_into(">I", reply, 12, len(request))
            reply = reply.ljust(min(wanted_bytes, _LARGEST_DATAGRAM_BYTES), b"\0")
        else:
            answer = _NOT_UNDERSTOOD
        struct.pack_into(">II", reply, 0, _PROTOCOL_VERSION, answer)
        return bytes(reply)

    def _read_eeprom(self, chip: int, count: int) -> bytes:
        offset = self._eeprom_offsets.get(chip, 0)
        self._eeprom_offsets[chip] = offset + count
        return self._eeproms.get(chip, b"")[offset : offset + count].ljust(count, b"\xff")

    def _access(self, address: int, value: int, action: int) -> int:
        if action == _READ_FPGA:
            return self._read_register((address - _READBACK_BASE) // 4)
        if action == _READ_FIRMWARE:
            return self._slots.get(address, 0)
        if action == _WRITE_FPGA:
            self._write_register((address - _SETTING_BASE) // 4 % 256, value)
        elif action == _WRITE_FIRMWARE:
            self._slots[address % 8] = value
        return value


def _motherboard_eeprom(address: bytes) -> bytes:
    content = bytearray(b"\xff" * 256)
    struct.pack_into("<H6s", content, 0x00, 0x0A11, b"\x02\x00" + address)  # an N210r4
    struct.pack_into("4s4s", content, 0x08, b"\xff\0\0\0", address)
    serial = b"SW" + address[1:].hex().upper().encode()
    struct.pack_into("B9s23s", content, 0x17, 0, serial, b"software")
    return bytes(content)


def _daughterboard_eeprom(board_id: int) -> bytes:
    content = struct.pack("<BH28x", 0xDB, board_id)
    return content + bytes([-sum(content) % 256])
