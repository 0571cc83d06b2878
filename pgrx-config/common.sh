# shellcheck shell=bash
# Shared by the scripts in this folder. Messages go to stderr, so that stdout can carry a result.

MAJORS=(15 16 17 18)

say() { echo "nearest: $*" >&2; }

die() {
    say "$@"
    exit 1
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
    [[ ${APT_UPDATED:-} ]] || as_root apt-get update -qq >&2
    APT_UPDATED=1
}

# Installs those of the named packages that are missing, and upgrades none of the others.
apt_install() {
    local package missing=()
    for package; do apt_has "$package" || missing+=("$package"); done
    ((${#missing[@]})) || return 0
    say "installing with apt: ${missing[*]}"
    apt_update
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends "${missing[@]}" >&2
}

install_build_tools() {
    command -v cargo >/dev/null || die "cargo is not on PATH; install Rust first"
    # Elsewhere the user brings a C compiler and libclang.
    if command -v apt-get >/dev/null; then apt_install build-essential libclang-dev; fi
}
