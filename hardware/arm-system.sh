#!/bin/sh
# Unpacks Debian's arm64 Python into a folder, for qemu-aarch64-static -L FOLDER. Installs nothing.
set -eu
system=$(realpath -m "$1")
state=$system/apt
mkdir -p "$state/lists/partial" "$state/archives/partial" "$system/proc"
: >"$state/status"
cat >"$state/config" <<EOF
APT::Architecture "arm64";
#clear APT::Architectures;
APT::Architectures { "arm64"; };
APT::Sandbox::User "$(id -un)";
Dir::Cache "$state";
Dir::State::Lists "$state/lists";
Dir::State::status "$state/status";
EOF
apt-get -qq -c "$state/config" update
apt-get -qq -c "$state/config" install --download-only --no-install-recommends python3 libstdc++6
find "$state/archives" -name '*.deb' -exec dpkg-deb --extract {} "$system" \;

# qemu serves this in place of the host's, whose x86 entries crash ONNX Runtime. A Cortex-A53:
for number in $(seq 0 $(($(nproc --all) - 1))); do
  printf '%s\t: %s\n' processor "$number" Features 'fp asimd crc32 cpuid' 'CPU implementer' 0x41 \
    'CPU architecture' 8 'CPU variant' 0x0 'CPU part' 0xd03 'CPU revision' 4
  echo
done >"$system/proc/cpuinfo"
