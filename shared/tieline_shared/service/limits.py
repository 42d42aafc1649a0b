"""Limits that both ends of a link must agree on."""

from tieline_shared.wire.base import MAX_ENTRIES

MAX_MESSAGE_BYTES = 12 * MAX_ENTRIES
"""Room for the largest array as base64, and for the rest of its message."""

MAX_HEAD_BYTES = 64 << 10
