"""Made-up reports of nodes that share a Wi-Fi network and a server."""

from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport


def random_reports(rng, count):
    service_s = rng.choice([0.02, 0.1, 0.5])
    throughput_bps = rng.choice([3e5, 2e6, 2e7])
    return [
        NodeReport(
            name=f"node-{number}",
            modalities={
                modality: ModalityLoad(
                    psi=rng.uniform(0, 2),
                    event_rate_per_s=rng.uniform(0, 2),
                    sensing_s=sensing_s,
                    local_s=rng.uniform(0.02, 1),
                )
                for modality, sensing_s in (("image", 0), ("audio", 2), ("signal", 3))[: rng.integers(1, 4)]
            },
            power_budget_w=rng.uniform(0.2, 3),
            min_interval_s=rng.choice([0.1, 0.5, 2]),
            lead_s=0.02,
            base_j=0.1,
            local_j=rng.uniform(1, 8),
            edge=EdgeCosts(
                payload_bits=rng.uniform(5e4, 4e5),
                throughput_bps=throughput_bps * rng.uniform(0.5, 2),
                round_trip_s=0.01,
                encode_s=0.02,
                encode_j=0.05,
                radio_w=0.8,
                service_s=service_s * rng.uniform(0.5, 2),
            ),
        )
        for number in range(count)
    ]
