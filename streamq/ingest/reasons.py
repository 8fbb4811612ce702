"""The reasons for rejecting a record, and the notes on records that were not rejected."""

from collections.abc import Mapping

from streamq._kernels.constants import KERNEL_REASONS, MAX_DEPTH

OFFSET_GAPS = "offset_gaps"
"""The note that counts gaps in the offsets read.

A gap comes from expired offsets, a truncated or recreated log, or a commit that may have been
undone in only some of its partitions.
"""
SKIPPED_OFFSETS = "skipped_offsets"
"""The note that counts the offsets in those gaps, where their number is known."""
FOREIGN_MESSAGES = "foreign_messages"
"""The note that counts other programs' messages in a cluster's internal topics."""

MAX_LABEL_LENGTH = 1024
MAX_EXPERIMENTS = 1000
MAX_HISTOGRAM_BYTES = 2**20
REASONS: Mapping[str, str] = {
    "malformed": "The record is not a JSON object, or not valid in its format. Check its producer.",
    "bad_batch": "The message is not a valid batch of OTLP spans or logs, so all that it held is "
    "lost. Check that the exporter's encoding is otlp_proto or otlp_json.",
    "tombstone": "The message has no body, as when a key is deleted. It needs no action.",
    "truncated": "The input ends in the middle of this record. Check that it was copied in full.",
    "wrong_columns": "The row has more or fewer fields than the header. Check its quoting.",
    "too_large": "The record is longer than max_message_bytes. Raise that if it is genuine.",
    "too_deep": f"The JSON is nested more than {MAX_DEPTH} levels deep. Flatten it.",
    "no_registry": "The message is in Confluent's wire format (Avro, Protobuf or JSON Schema). "
    "Set schema_registry to the registry's URL.",
    "unknown_schema": "The registry has no usable schema with the message's id. "
    "Check that schema_registry is the registry that the producer uses.",
    "protobuf_as_text": "The registry ignores format=serialized, and gives this Protobuf schema or "
    "one that it imports as .proto text, which streamq cannot read. Upgrade the registry (Redpanda "
    "to 25.2, Confluent to 7.8), and restart streamq.",
    "not_scalar": "A field holds an object or a list. Name a field inside it, as in user.id.",
    "missing_user": "The record has no user id. Name its field with --user, or pass --no-user.",
    "rounded_user": "The user id was rounded, as in 1.23457E+19, which merges different users. "
    "Export ids as text.",
    "missing_value": "The record has no value. If it should have one, check --value.",
    "not_a_number": "The value is not a number, a duration such as 12.5ms, or true or false. "
    "Remove any other unit, or check --decimal.",
    "nan_value": "The value is NaN. Check how its producer computes it.",
    "infinite_value": "The value is infinite. Check how its producer computes it.",
    "negative_value": "The value is below zero. Check its producer's clock or its error codes.",
    "out_of_range": "The value is 2^44 (about 1.8e13) or more. Use --scale for a larger unit.",
    "bad_time": "The time is not an epoch number or a valid date with a four-digit year, or is "
    'before 1970. Give its pattern with --time-format, as in "%d/%m/%y %H:%M".',
    "ambiguous_date": "The date could have the day or the month first, and the dates read so far "
    'do not settle which. Give its pattern with --time-format, as in "%d/%m/%Y %H:%M:%S".',
    "label_too_long": "An experiment, metric, arm, segment, host or build is over "
    f"{MAX_LABEL_LENGTH} characters long. Check that the right field is named.",
    "bad_weight": "The sample weight is not a number from 1 to a billion. It is how many events "
    "this one stands for, such as 10 if a tenth are kept.",
    "too_many_experiments": f"The event is in over {MAX_EXPERIMENTS:,} experiments. Check --arm.",
    "bad_histogram": "The value is not a valid compressed HdrHistogram in the V2 encoding. "
    "Check its producer.",
    "histogram_too_large": "The HdrHistogram unpacks to too much, or holds over 2^40 events. "
    "Record with fewer digits, or send it more often.",
    "too_many_series": "The event would start a series past max_series. "
    "Raise that, or drop a segment that has many values.",
    "total_row": "The row is the table's total, not an event. It needs no action.",
}
"""Every reason for a rejection, with what it means and what to do."""

NOTES: Mapping[str, str] = {
    "filtered": "The filter dropped these records.",
    "unknown_outcome": "These records lack a field that --failure tests, or it is not a number, so "
    "they count as successes. If they failed, add a condition for them, such as --failure status=.",
    "user_from_address": "These spans name no user or session, so the client's address stands in.",
    "user_from_trace": "These spans name no user, session or address, so the trace stands in.",
    "unreadable_experiment": "These entries of the arm field or feature flags were skipped, since "
    "they have no plain experiment and arm, or one that is too long. The events still count.",
    "future_timestamp": "These events are dated over five minutes ahead, so they were given their "
    "arrival time. Check the producer's clock and time zone.",
    "early_timestamp": "These events are dated before 1974. If their times are a spreadsheet's day "
    "numbers, pass --time-format excel. If they are epoch times, name the unit the same way.",
    "coarse_histogram": "These histograms have fewer than three significant digits, or a large "
    "lowest discernible value, so estimates are only as precise as their buckets.",
    "shifted_timestamp": "These events are dated hours before or after they arrived. "
    "If their times name no zone, set time_zone to that of the producer's clock.",
    "clock_change": "These events have a local time that the clocks skipped or showed twice, so "
    "they may be an hour out. Write times with their offset from UTC.",
    "not_utf8": "The text is not UTF-8, so it was read as Windows-1252. "
    "If names look wrong, pass --encoding.",
    "unterminated_line": "The last line has no line ending. It was counted, but if the file was "
    "cut short then so was its last field.",
    "extra_field": "Every row has more fields than the header, so the columns may be shifted. "
    "Compare a row with the header, and quote any field that holds the delimiter. "
    "If the rows only end in a delimiter, it needs no action.",
    FOREIGN_MESSAGES: "Another program wrote these to the cluster's internal topics, and they were "
    "skipped. Let only streamq write there.",
}
"""Every note, with what it means. A note is not a rejection."""

CODE: Mapping[str, int] = {
    reason: code for code, reason in enumerate(dict.fromkeys([*KERNEL_REASONS, *REASONS]), 1)
}
"""The reject code of each reason. The codes are never persisted, so they are free to change."""
