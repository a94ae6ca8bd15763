# The Slurm script on two hosts and one that is down, with stand-ins for Slurm's own commands.
host h1; host h2
mkfifo "$(disk h1)/steps"
while read -r node words; do
    [[ $node == h3 ]] || eval "on $node env PYTHONPATH=/mnt $words --object-store-memory=200000000" &
done <> "$(disk h1)/steps" > /dev/null 2>&1 &
on h1 env PATH="/mnt/slurm:$VENV/bin:/usr/bin:/bin" PYTHONPATH=/mnt \
    SLURM_JOB_NODELIST=all SLURM_JOB_ID=7 \
    bash /mnt/slurm.sbatch doctor --points 3000
