"""The formats of logs that are the same everywhere, written as nginx would write them.

Each has several forms, which are tried in turn. `$_` stands for any text.
"""

from functools import cache

from streamq.config.log_format import parse_log_format
from streamq.ingest.logs.pattern import Pattern, field_names, template_pattern

_ALB = (
    "$type $time $elb $client_ip:$client_port $target $request_processing_time "
    "$target_processing_time $response_processing_time $elb_status_code $target_status_code "
    '$received_bytes $sent_bytes "$request" "$user_agent" $ssl_cipher $ssl_protocol '
    '$target_group_arn "$trace_id"'
)
_ALB_RULES = (
    ' "$domain_name" "$chosen_cert_arn" $matched_rule_priority $request_creation_time '
    '"$actions_executed" "$redirect_url" "$error_reason"'
)
_ALB_TARGETS = (
    ' "$target_list" "$target_status_code_list" "$classification" "$classification_reason"'
)
_ELB = (
    "$time $elb $client_ip:$client_port $backend $request_processing_time "
    "$backend_processing_time $response_processing_time $elb_status_code $backend_status_code "
    '$received_bytes $sent_bytes "$request"'
)
_HAPROXY = "$client_ip:$client_port [$time] $frontend $backend/$server "
_HAPROXY_COUNTS = (
    "$termination_state $actconn/$feconn/$beconn/$srv_conn/$retries $srv_queue/$backend_queue"
)
_HAPROXY_HTTP = (
    f"{_HAPROXY}$TR/$Tw/$Tc/$Tr/$Ta $status $bytes_read $request_cookie $response_cookie "
    f'{_HAPROXY_COUNTS} $_"$request'
)
_HAPROXY_TCP = f"{_HAPROXY}$Tw/$Tc/$Tt $bytes_read {_HAPROXY_COUNTS}"
_SYSLOG_HEADERS = ("", "$_: ", "$_ - - ")

PRESETS = {
    # AWS adds new fields at the end.
    "alb": [f"{_ALB}{_ALB_RULES}{_ALB_TARGETS}$_", f"{_ALB}{_ALB_RULES}$_", f"{_ALB}$_"],
    "elb": [f'{_ELB} "$user_agent" $ssl_cipher $ssl_protocol', _ELB],
    # HAProxy cuts a long line short, so its request may lack the closing quote.
    "haproxy": [
        header + body
        for body in (f'{_HAPROXY_HTTP}"$_', _HAPROXY_HTTP, _HAPROXY_TCP)
        for header in _SYSLOG_HEADERS
    ],
}


@cache
def preset_patterns(name: str) -> list[Pattern]:
    """The patterns of the preset `name`."""
    return [template_pattern(parse_log_format(text)) for text in PRESETS[name]]


def preset_fields(name: str) -> set[str]:
    """The fields that the preset `name` can have."""
    return set().union(*map(field_names, preset_patterns(name)))
