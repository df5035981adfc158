#!/bin/sh
# Runs `glucast stage ...` for dvc.yaml, also where the environment is not activated.
# It takes the glucast that is installed beside the calling DVC, else the one on PATH,
# else the one that last ran in this workspace.
pid=$PPID
for _ in shell dvc; do
  [ -r "/proc/$pid/cmdline" ] || break
  caller=$(tr '\0' '\n' <"/proc/$pid/cmdline" | head -n 1)
  case $caller in
    */python*) [ -x "${caller%/*}/glucast" ] && exec "${caller%/*}/glucast" stage "$@" ;;
  esac
  pid=$(sed -n 's/^PPid:[[:space:]]*//p' "/proc/$pid/status")
done
for glucast in "$(command -v glucast)" "${DVC_ROOT:-.}/.glucast/glucast"; do
  [ -x "$glucast" ] && exec "$glucast" stage "$@"
done
echo "glucast was not found. Activate the environment that it is installed in." >&2
exit 2
