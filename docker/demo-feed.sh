#!/bin/sh
# Feeds IEEE 14 a snapshot a second, in rounds of 15 minutes: an attack after 2 minutes, and a
# broken meter after 10.
set -eu
file=$(mktemp)
while :; do
    gridlasso simulate --out "$file" --snapshots 900 --scan 1s \
        --start "$(date -u +%Y-%m-%dT%H:%M:%SZ)" --seed "$(date +%s)" \
        --attack 6,mw=8,after=120,lasts=120 --bad-meter L2-4.1.P,offset=20,after=600,lasts=60
    gridlasso push "$file" --grid ieee14 --rate 1 --no-wait
done
