# shellcheck shell=bash
# The scripts in this folder source these functions. A script may define `show_logs` for failures.

fail() {
    if declare -F show_logs >/dev/null; then show_logs >&2 || true; fi
    echo "FAILED: $1" >&2
    exit 1
}

# eventually WHAT COMMAND...
# Repeats the command until it succeeds. The deadline is far off, since only a failure reaches it.
eventually() {
    local output deadline=$((SECONDS + ${DEADLINE_SECONDS:-180}))
    until output=$("${@:2}" 2>&1); do
        [ $SECONDS -lt $deadline ] || fail "waited in vain for $1: $(tail -n 5 <<<"$output")"
        sleep 0.3
    done
}
