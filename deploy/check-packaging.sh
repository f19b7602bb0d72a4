#!/bin/bash
# Checks that what is committed works once it has left the checkout: as a wheel, from a git URL,
# and from the offline bundle, with an upgrade and the way back. It needs a package index.
set -euo pipefail
shopt -s inherit_errexit

checkout=$(dirname "$(dirname "$(realpath "$0")")")
python=${PYTHON:-python3}
work=$(mktemp -d)
started=''
trap '[[ ! $started ]] || kill -KILL "$started" 2>/dev/null; rm -rf "$work"' EXIT
unset PYTHONPATH
cd "$work"

fail() {
    echo "check-packaging.sh: $1" >&2
    [[ ! -f log ]] || tail -n 40 log >&2
    exit 1
}

free_ports() {
    "$python" -c 'import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(each.getsockname()[1] for each in held))'
}

# Runs a command until its log matches, then expects SIGTERM to end it cleanly.
run_until() {
    local wanted=$1 deadline=$((SECONDS + 240))
    shift
    : >log
    "$@" >log 2>&1 &
    started=$!
    until grep -q "$wanted" log; do
        kill -0 "$started" 2>/dev/null || fail "$* ended early"
        ((SECONDS < deadline)) || fail "$* never logged '$wanted'"
        sleep 0.2
    done
    kill -TERM "$started"
    timeout 60 tail --pid "$started" --follow /dev/null || fail "$* did not stop on SIGTERM"
    wait "$started" || fail "$* exited with status $? on SIGTERM"
    started=''
    ! grep -q Traceback log || fail "$* logged a traceback"
}

check_demo() {
    local opcua modbus http
    read -r opcua modbus http < <(free_ports)
    run_until ' decision ' "$1" demo --data-dir "$(mktemp -d -p "$work")" \
        --opcua-port "$opcua" --modbus-port "$modbus" --http-port "$http"
}

# Into a fresh environment, at the locked versions.
check_install() {
    "$python" -m venv "$1"
    "$1/bin/pip" install --quiet --disable-pip-version-check --no-compile \
        --find-links "$bundle/wheels" --constraint source/requirements.lock "$2"
    check_demo "$work/$1/bin/nitropilot"
    rm -rf "${work:?}/$1"
    echo "ok: the demo runs from $2"
}

# The bundle, as a later release with a migration of its own would be.
make_next_release() {
    cp -al "$bundle" next
    rm next/wheels/nitropilot-*.whl next/SHA256SUMS
    local state=source/supervisor/store/migrations/state last
    last=$(find "$state" -name '[0-9]*.py' -printf '%f\n' | sort | tail -n 1)
    printf '%s\n' 'revision = "9999"' "down_revision = \"${last:0:4}\"" 'def upgrade(): pass' \
        >"$state/9999_later.py"
    "$python" -m venv tools
    tools/bin/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir next/wheels ./source
    (cd next && sha256sum wheels/* pip/* nitropilot nitropilot.service >SHA256SUMS)
}

check_bundle() {
    local prefix=$work/prefix first
    local command=$prefix/usr/local/bin/nitropilot config=$prefix/etc/nitropilot/nitropilot.toml
    listing() { find "$prefix" -type f -printf '%p %T@ %s\n' -o -type l -printf '%p %l\n' | sort; }
    format() {
        "$python" -c 'import sqlite3, sys
print(*sqlite3.connect(sys.argv[1]).execute("SELECT * FROM alembic_version").fetchone())' \
            "$prefix/var/lib/nitropilot/state.db"
    }
    "$bundle/install.sh" --prefix "$prefix"
    first=$(listing)
    "$bundle/install.sh" --prefix "$prefix"
    [[ $(listing) == "$first" ]] || fail "a second run of the installer changed something"
    ! compgen -G "$bundle/wheels/pytest-*" || fail "the bundle holds development tools"
    check_demo "$command"
    echo "ok: the demo runs from the bundle, and a second install changes nothing"

    printf '[plant]\nname = "Packaging"\n' >"$config"
    run_until Ready "$command" run "$config"
    first=$(format)
    make_next_release
    next/install.sh --prefix "$prefix"
    run_until Ready "$command" run "$config"
    [[ $(format) == 9999 ]] || fail "the upgraded release did not migrate"
    next/install.sh --prefix "$prefix" --rollback
    [[ $(format) == "$first" ]] || fail "the rollback did not restore the backup"
    run_until Ready "$command" run "$config"
    echo "ok: an upgrade migrates, and the rollback runs on the backup"
}

git clone --quiet "$checkout" source
bundle=$(source/deploy/bundle.sh "$work")
tar --extract --file "$bundle"
bundle=${bundle%.tar.gz}

check_install from-wheel "$(echo "$bundle"/wheels/nitropilot-*.whl)"
check_install from-git "git+file://$work/source"
check_bundle
