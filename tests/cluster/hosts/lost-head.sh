# The head goes off silently, under three drivers on another host.
host h1; host h2; host h3
ray_head h1 --num-cpus=0 --temp-dir=/tmp/elsewhere; ray_worker h2 --num-cpus=3
jobs=()
for driver in volumes timed run; do
    on h2 env PYTHONPATH=/mnt python /mnt/drivers.py $driver & jobs+=($!)
done
on h3 env PYTHONPATH=/mnt python -m hvdist doctor --cluster $HEAD 2>&1 | tail -n 1
on h1 env PYTHONPATH=/mnt python -c 'import hvdist; print("auto has", hvdist.connect("auto").cpus)'
for driver in volumes timed run; do await "$(disk h2)/$driver" || exit; done
power_off h1; touch "$(disk h2)/lost"
for job in "${jobs[@]}"; do wait "$job" || exit; done
