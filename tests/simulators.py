"""Simulated data with known answers: pangenomes on a tree, cells, populations and two groups. NumPy only."""

import numpy as np
import scipy.sparse as sp


def coalescent(n, rng):
    """Tips are 0..n-1, children come before parents, the root is last. Returns (children, branch lengths)."""
    height, kids, live, t = np.zeros(2 * n - 1), np.zeros((n - 1, 2), int), list(range(n)), 0.0
    length = np.zeros(2 * n - 1)
    for v in range(n, 2 * n - 1):
        k = len(live)
        t += rng.exponential(2 / (k * (k - 1)))
        pair = [live.pop(rng.integers(len(live))) for _ in range(2)]
        kids[v - n], height[v] = pair, t
        length[pair] = t - height[pair]
        live.append(v)
    return kids, length


def newick(kids, length):
    n = len(kids) + 1
    text = [f"g{i}" for i in range(n)]
    for a, b in kids:
        text.append(f"({text[a]}:{length[a]:.6g},{text[b]}:{length[b]:.6g})")
    return text[-1] + ";"


def pangenome(seed, n=300, m=2000, per_kind=20, events=10, branch_sd=0.0, dropout=0.0, blocks=0, stretch=1.0):
    """Returns X (genomes x genes; row i is tip g<i>), Newick, and {(i, j): kind}.

    Null genes: two-state Markov chains, log-normal expected changes (median `events`, log sd 1), stationary
    frequency Beta(0.6, 1.2). Planted genes expect 30 changes at frequency 0.35. Kinds: "joint" (80% of the
    redraws are shared), "avoid" (the same, second gene inverted), "rate" (Pagel: the second gene is gained 19
    times more readily where the first is, but never at the same instant), "block" (30 genes that travel together).
    branch_sd: log sd of a rate multiplier per branch. dropout: mean share of genes missed, varying by genome.
    stretch: branch lengths are raised to this power; 0.5 gives longer tips than a coalescent has.
    """
    rng = np.random.default_rng(seed)
    kids, length = coalescent(n, rng)
    length = length**stretch
    t = length * rng.lognormal(0, branch_sd, len(length))
    t /= t.sum()
    freq = rng.beta(0.6, 1.2, m).clip(0.02, 0.98)
    changes = rng.lognormal(np.log(events), 1, m)
    first = np.arange(0, 6 * per_kind, 2)
    shared, lead, stop = first[: 2 * per_kind], first[2 * per_kind :], 6 * per_kind + 30 * blocks
    freq[:stop], changes[:stop] = 0.35, 30
    rate = changes / (2 * freq * (1 - freq))  # of redraws from the stationary frequency
    groups = [np.array([i, i + 1]) for i in shared] + [np.arange(s, s + 30) for s in range(6 * per_kind, stop, 30)]
    member, group = (
        np.concatenate(groups or [[]]).astype(int),
        np.repeat(np.arange(len(groups)), [len(g) for g in groups]),
    )
    together = 0.8 * 30 / (2 * 0.35 * 0.65)
    rate[member] *= 0.2
    S = np.zeros((2 * n - 1, m), bool)
    S[-1] = rng.random(m) < freq
    S[-1, member] = (rng.random(len(groups)) < 0.35)[group]
    for v in range(2 * n - 2, n - 1, -1):
        for c in kids[v - n]:
            s, steps = S[v].copy(), 1 + int(t[c] * 1000)
            for _ in range(steps):
                dt, p = t[c] / steps, freq.copy()
                p[lead + 1] = np.where(s[lead], 0.95, 0.05)
                s = np.where(rng.random(m) < -np.expm1(-rate * dt), rng.random(m) < p, s)
                hit, new = rng.random(len(groups)) < -np.expm1(-together * dt), rng.random(len(groups)) < 0.35
                s[member] = np.where(hit[group], new[group], s[member])
            S[c] = s
    X = S[:n].copy()
    X[:, shared[per_kind:] + 1] ^= True
    if dropout:
        X &= rng.random(X.shape) >= (dropout * rng.lognormal(-0.5, 1, n))[:, None]
    planted = {(int(i), int(i) + 1): ("joint", "avoid", "rate")[k // per_kind] for k, i in enumerate(first)}
    for g in groups[2 * per_kind :]:
        planted |= {(int(i), int(j)): "block" for i in g for j in g if i < j}
    return X, newick(kids, length), planted


def cells(seed, n=50_000, m=500, depth_sd=0.5, nb_size=None, pairs=0, effect=0.3, log_mean=-1.5, sign=1):
    """Returns detection matrix, total counts, true depth, planted pairs. Genes are independent given depth."""
    rng = np.random.default_rng(seed)
    depth, mean = rng.lognormal(0, depth_sd, n), rng.lognormal(log_mean, 1.3, m)
    X, total = np.empty((n, m), bool), np.empty(n)
    for s in range(0, n, 5000):
        lam = depth[s : s + 5000, None] * mean
        lam[:, : 2 * pairs] *= 1 + effect * np.repeat(rng.choice([-1, 1], (len(lam), pairs)), 2, axis=1) * np.tile(
            [1, sign], pairs
        )
        if nb_size:
            lam *= rng.gamma(nb_size, 1 / nb_size, lam.shape)
        counts = rng.poisson(lam)
        X[s : s + 5000], total[s : s + 5000] = counts > 0, counts.sum(axis=1)
    return X, total, depth, [(2 * k, 2 * k + 1) for k in range(pairs)]


def populations(seed, n=1500, m=2000, fst=0.1, admixed=False, pairs=30, copy=0.25):
    """Returns dosages, ancestry shares, planted pairs. Balding-Nichols, three sources, unlinked variants."""
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.05, 0.5, m)
    p[1 : 2 * pairs : 2] = p[: 2 * pairs : 2]
    f = rng.beta(p * (1 - fst) / fst, (1 - p) * (1 - fst) / fst, (3, m))
    Q = rng.dirichlet([0.5] * 3, n) if admixed else np.eye(3)[rng.integers(3, size=n)]
    H = rng.random((2, n, m)) < Q @ f
    a, b = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
    H[:, :, b] = np.where(rng.random((2, n, pairs)) < copy, H[:, :, a], H[:, :, b])
    return H.sum(axis=0).astype(np.int8), Q, [(2 * k, 2 * k + 1) for k in range(pairs)]


def two_groups(seed, n=2000, m=300, same=60, differ=20, odds=5.0, strata=8):
    """Returns X, group, stratum, planted pairs. Frequencies (0.2% to 60%) and depth differ between groups.

    `differ` planted pairs have the odds ratio `odds` in group 1 and 1 in group 0; the next `same` pairs have
    `odds` in both, so they are null. All others are independent within strata.
    """
    rng = np.random.default_rng(seed)
    group = np.repeat([0, 1], n)
    z = rng.normal(0.5 * group, 1)
    stratum = np.searchsorted(np.quantile(z, np.arange(1, strata) / strata), z)
    base = rng.uniform(-6, 0.4, m)
    k = differ + same
    base[: 2 * k] = rng.uniform(-3, 0, 2 * k)
    shift = rng.normal(0, 0.7, m)
    P = 1 / (1 + np.exp(-(base + np.outer(group - 0.5, shift) + np.linspace(-1, 1, strata)[stratum, None])))
    U = rng.random(P.shape)
    X = U < P
    for q in range(k):
        a, b, psi = P[:, 2 * q], P[:, 2 * q + 1], np.where((group == 1) | (q >= differ), odds, 1.0)
        s = 1 + (a + b) * (psi - 1)
        both = 2 * psi * a * b / (s + np.sqrt(s * s - 4 * psi * (psi - 1) * a * b))
        X[:, 2 * q + 1] = U[:, 2 * q + 1] < np.where(X[:, 2 * q], both / a, (b - both) / (1 - a))
    return X, group, stratum, [(2 * q, 2 * q + 1) for q in range(differ)]


def two_groups_of_cells(seed, n=3000, m=200, depth_ratio=1.0, share=(0.3, 0.3), donor_sd=0.0, donors=6, share_sd=0.0):
    """Returns counts, group, donor, cell type. Both groups have the same biology: 40 genes mark one cell type."""
    rng = np.random.default_rng(seed)
    group, donor = np.repeat([0, 1], n), np.arange(2 * n) * donors // n
    kind = rng.random(2 * n) < np.array(share)[group] * (
        rng.lognormal(0, share_sd, 2 * donors)[donor] if share_sd else 1
    )
    lam = (rng.lognormal(0, 0.4, 2 * n) * np.where(group, depth_ratio, 1))[:, None] * rng.lognormal(-1.2, 1, m)
    lam[:, :40] *= np.where(kind, 4, 0.3)[:, None]
    lam *= rng.lognormal(0, donor_sd, (2 * donors, m))[donor]
    return rng.poisson(lam), group, donor, kind


def cells_like(counts, seed, n=30_000, m=6000, pairs=200):
    """Returns a detection matrix with the depths and gene means of the sparse `counts`, and weak planted pairs."""
    rng = np.random.default_rng(seed)
    depth = np.asarray(counts.sum(1)).ravel()
    share = rng.choice(np.asarray(counts.sum(0)).ravel()[(counts > 0).sum(0).A1 >= 10] / depth.sum(), m)
    rate = np.outer(rng.choice(depth, n), share).astype(np.float32)
    middling = np.flatnonzero((share * depth.mean() > 0.01) & (share * depth.mean() < 0.5))
    planted = rng.permutation(middling)[: 2 * pairs].reshape(-1, 2)
    for pair in planted:
        rate[:, pair] *= np.where(rng.random(n) < 0.2, 2.6, 0.6)[:, None]
    return rng.random((n, m), np.float32) < -np.expm1(-rate), [tuple(sorted(pair)) for pair in planted.tolist()]


def gene_panel(seed, n=2000, m=12, burden_sd=0.8):
    """Tumours on a small panel. Genes 0 and 1 exclude each other, 2 and 3 co-occur; the rest share only burden."""
    rng = np.random.default_rng(seed)
    rate = np.r_[[0.3, 0.25, 0.2, 0.2], rng.uniform(0.04, 0.3, m - 4)]
    X = rng.random((n, m)) < -np.expm1(-np.outer(rng.lognormal(-(burden_sd**2) / 2, burden_sd, n), rate))
    X[:, 1] &= ~X[:, 0] | (rng.random(n) < 0.3)
    X[:, 3] |= X[:, 2] & (rng.random(n) < 0.25)
    return X


def documents(seed, n=500_000, m=100_000):
    """Returns indices and indptr of Zipf-distributed words, about 50 a document. A word may repeat in a row."""
    rng = np.random.default_rng(seed)
    share = 1 / np.arange(1, m + 1)
    lengths = np.maximum(rng.lognormal(3.7, 0.6, n).astype(int), 1)
    words = np.searchsorted(np.cumsum(share / share.sum()), rng.random(lengths.sum()))
    return np.minimum(words, m - 1).astype(np.int32), np.r_[0, np.cumsum(lengths)]


def tissue(counts, labels, seed, n=30_000, n_donors=20, donor_sd=0.2):
    """Returns a CSR detection matrix, cell types and donors.

    Cells have the depths of the sparse `counts` and the gene means of their type in `labels`, so that a million
    pairs are truly associated, as in any real tissue. For PBMC 3k, pass the cells that have a `cell_type`.
    """
    blocks, kinds, donor = tissue_in_blocks(counts, labels, seed, n, n_donors, donor_sd)
    return sp.vstack(list(blocks), "csr"), kinds, donor


def tissue_in_blocks(counts, labels, seed, n=30_000, n_donors=20, donor_sd=0.2, as_counts=False):
    """As `tissue`, but the matrix comes as an iterator over blocks of cells, so it need not fit the memory."""
    rng = np.random.default_rng(seed)
    counts = sp.csr_matrix(counts)[:, np.asarray((counts > 0).sum(0)).ravel() >= 3]
    kinds, labels = np.unique(np.asarray(labels, str), return_inverse=True)
    depth = np.asarray(counts.sum(1)).ravel()
    sums = np.vstack([np.asarray(counts[labels == k].sum(0)).ravel() for k in range(len(kinds))])
    sums = sums + 2e5 * sums.sum(0) / sums.sum()  # shrinks small types towards the mean
    share = (sums / sums.sum(1, keepdims=True)).astype(np.float32)
    source, donor = rng.integers(len(depth), size=n), rng.integers(n_donors, size=n)
    shift = rng.lognormal(0, donor_sd, (n_donors, share.shape[1])).astype(np.float32)

    def blocks():
        for s in range(0, n, 2000):
            at = source[s : s + 2000]
            rate = share[labels[at]] * shift[donor[s : s + 2000]] * depth[at, None].astype(np.float32)
            if as_counts:
                yield sp.csr_matrix(rng.poisson(rate), dtype=np.float32)
            else:
                yield sp.csr_matrix(rng.random(rate.shape, np.float32) < -np.expm1(-rate))

    return blocks(), kinds[labels[source]], donor


def families(seed, n_families=200, children=4, m=2000, pairs=30):
    """Returns carriers, each person's family, and planted pairs. Parents are unrelated, and other variants unlinked."""
    rng = np.random.default_rng(seed)
    a, b = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
    frequency = rng.uniform(0.05, 0.5, m)
    frequency[b] = frequency[a]
    parents = rng.random((2, n_families, 2, m)) < frequency
    parents[..., b] = np.where(rng.random((2, n_families, 2, pairs)) < 0.25, parents[..., a], parents[..., b])
    people = list(parents.any(axis=2))
    for _ in range(children):
        first = rng.random((2, n_families, m)) < 0.5
        first[..., b] = first[..., a]
        people.append(np.where(first, parents[:, :, 0], parents[:, :, 1]).any(axis=0))
    return np.vstack(people), np.tile(np.arange(n_families), 2 + children), [(2 * k, 2 * k + 1) for k in range(pairs)]


def donors(seed, n=1500, n_donors=20, m=100, pair_sd=0.0, lone_state=0.0, own_programs=0.0):
    """Returns counts, donor, group, the pairs that differ between the groups, and those linked in both.

    pair_sd: how much a pair's correlation varies by donor. lone_state: the effect of a cell state that one donor
    alone has. own_programs: the loadings of three programs that each donor has for itself.
    """
    rng = np.random.default_rng(seed)
    base, group, blocks = rng.normal(-1, 0.5, m), np.arange(n_donors) >= n_donors // 2, []
    for donor in range(n_donors):
        r = rng.normal(0, pair_sd, m // 2)
        r[:10] += 0.3 * group[donor]
        r[10:20] += 0.3
        r, z = r.clip(-0.95, 0.95), rng.normal(size=(n, m))
        z[:, 1::2] = r * z[:, ::2] + np.sqrt(1 - r**2) * z[:, 1::2]
        z += rng.normal(size=(n, 3)) @ rng.normal(0, own_programs, (3, m))
        if donor == n_donors - 1:
            z[:, 60:] += lone_state * (rng.random((n, 1)) < 0.3)
        depth = rng.normal(rng.normal(0, 0.2), 0.4, (n, 1))
        counts = rng.poisson(np.exp(base + rng.normal(0, 0.3, m) + depth + 1.2 * z))
        blocks.append(np.hstack([counts, rng.poisson(np.exp(depth) * np.full(4 * m, 0.5))]))  # the rest tell the depth
    pairs = [(2 * k, 2 * k + 1) for k in range(20)]
    return np.vstack(blocks), np.repeat(np.arange(n_donors), n), np.repeat(group, n), pairs[:10], pairs[10:]


def trait_and_depth(seed, n=6000, m=1000, raised=50, depth_ratio=1.0, depth_sd=0.5):
    """Returns a detection matrix and a trait, which raises the first `raised` genes fivefold and may alter depth."""
    rng = np.random.default_rng(seed)
    trait = rng.random(n) < 0.5
    rate = (rng.lognormal(0, depth_sd, n) * np.where(trait, depth_ratio, 1))[:, None] * rng.lognormal(-1.8, 0.7, m)
    rate[trait, :raised] *= 5
    return rng.poisson(rate) > 0, trait


def levels(seed, n=1200, means=(0.5, 2, 10), pairs=50):
    """Returns counts and, for each mean count, planted pairs whose levels correlate. 3,000 other genes follow."""
    rng = np.random.default_rng(seed)
    stop = 2 * pairs * len(means)
    mean = np.r_[np.repeat(means, 2 * pairs), rng.lognormal(-1.5, 1.2, 3000)]
    z = rng.normal(size=(n, len(mean)))
    z[:, 1:stop:2] = 0.6 * z[:, :stop:2] + 0.8 * z[:, 1:stop:2]
    counts = rng.poisson(rng.lognormal(0, 0.4, (n, 1)) * mean * np.exp(0.6 * z - 0.18))
    return counts, {
        level: [(i, i + 1) for i in range(2 * pairs * k, 2 * pairs * (k + 1), 2)] for k, level in enumerate(means)
    }


def shuffled_by_depth(counts, seed):
    """Real counts of one cell type, with each gene shuffled among every ten cells of like depth: no link is left."""
    counts = counts[np.argsort(counts.sum(axis=1), kind="stable")][: len(counts) // 10 * 10]
    return np.random.default_rng(seed).permuted(counts.reshape(-1, 10, counts.shape[1]), axis=1).reshape(counts.shape)


def microbiome(seed, n=300, m=400, pairs=20):
    """Returns counts at uneven read depths, and planted pairs, each of which colonises the same people."""
    rng = np.random.default_rng(seed)
    prevalence = rng.beta(0.5, 1.5, m)
    prevalence[: 2 * pairs] = 0.4
    chance = rng.random((n, m))
    chance[:, 1 : 2 * pairs : 2] = np.where(
        rng.random((n, pairs)) < 0.6, chance[:, : 2 * pairs : 2], chance[:, 1 : 2 * pairs : 2]
    )
    abundance = (chance < prevalence) * rng.lognormal(rng.normal(0, 1.5, m), 1, (n, m))
    reads = rng.lognormal(7, 0.9, (n, 1)) * abundance / abundance.sum(axis=1, keepdims=True)
    return rng.poisson(reads), [(2 * k, 2 * k + 1) for k in range(pairs)]
