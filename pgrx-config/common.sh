# shellcheck shell=bash
# Shared by the scripts in this folder. Messages go to stderr, so that stdout can carry a result.

MAJORS=(15 16 17 18)
CACHE=${NEAREST_CACHE:-$ROOT/.cache}

say() { echo "nearest: $*" >&2; }

die() {
    say "$@"
    exit 1
}

# Sends the output of every `logged` command to a file in the cache, from now on.
log_to() {
    mkdir -p "$CACHE"
    LOG=$(realpath "$CACHE")/$1
}
LOG=

# Runs an installer or a build. sudo asks for its password on /dev/tty, so its prompt still shows.
logged() {
    local start
    if [[ -z $LOG ]]; then
        "$@" >&2
        return
    fi
    echo "+ $*" >>"$LOG"
    start=$(wc -l <"$LOG")
    ("$@") </dev/null >>"$LOG" 2>&1 && return
    tail -n "+$start" "$LOG" | tail -n 30 >&2
    die "that step failed; its whole output is in $LOG"
}

as_root() {
    if [[ $EUID == 0 ]]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "this needs root, and sudo is not installed: $*"
    fi
}

require_supported() {
    [[ " ${MAJORS[*]} " == *" $1 "* ]] || die "PostgreSQL $1 is not supported; use one of: ${MAJORS[*]}"
}

apt_has() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

apt_update() {
    command -v apt-get >/dev/null || die "automatic set-up needs Debian or Ubuntu; see docs/install.md"
    [[ ${APT_UPDATED:-} ]] || logged as_root apt-get update -q
    APT_UPDATED=1
}

# Installs those of the named packages that are missing, and upgrades none of the others.
apt_install() {
    local package missing=()
    for package; do apt_has "$package" || missing+=("$package"); done
    ((${#missing[@]})) || return 0
    say "installing with apt: ${missing[*]}"
    apt_update
    logged as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -q --yes --no-install-recommends "${missing[@]}"
}

install_build_tools() {
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust first"
    # Elsewhere the user brings a C compiler and libclang.
    if command -v apt-get >/dev/null; then apt_install build-essential libclang-dev; fi
}
