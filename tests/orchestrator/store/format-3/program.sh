# Writes a row for each replication. Its arguments are the seed and the count.
. ./settings.sh
state=$(($1 % 2147483646 + 1))
row=0
echo gain >rows.csv
while [ $row -lt "$2" ]; do
    state=$((state * 48271 % 2147483647))
    echo $((STEP * level + state % 100)) >>rows.csv
    row=$((row + 1))
done
