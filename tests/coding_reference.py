"""A slow decoder in plain Python that follows docs/format-coding.md, and uses none of the product's code."""

import io
from bisect import bisect_right
from itertools import accumulate
from math import comb, sqrt


def unsigned(data):
    value = shift = 0
    while True:
        byte = data.read(1)[0]
        value, shift = value | (byte & 127) << shift, shift + 7
        if byte < 128:
            return value


def decimal(data):
    digits, power = (-(n + 1) // 2 if n & 1 else n // 2 for n in (unsigned(data), unsigned(data)))
    return float(f"{digits}e{power}")


def predictor(data):
    return [u * (2 - abs(u)) for u in ((c - 127) / 128 for c in data.read(unsigned(data)))]


def clamp(x, low, high):
    x = x if x > low else low
    return x if x < high else high


def added(values, total=0.0):
    """In order. The built-in sum compensates for rounding in some versions of Python."""
    for value in values:
        total += value
    return total


def dot(a, b):
    s = [added(x * y for x, y in zip(a[i::8], b[i::8], strict=True)) for i in range(8)]
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))


def minifloat(c):
    return (8 + c % 8) * 2.0 ** (c // 8 - 31)


def raised(taps, m, k):
    return [taps[i] - k * taps[m - 1 - i] for i in range(m)] + [k] + taps[m + 1 :]


class Bits:
    def __init__(self, data):
        self.left = "".join(f"{byte:08b}" for byte in data)

    def take(self, count):
        assert count <= len(self.left)
        taken, self.left = self.left[:count], self.left[count:]
        return int("0" + taken, 2)

    def golomb(self, order):
        return self.take(2 * self.left.index("1") + order + 1) - 2**order


def indices_of(codewords, bits, escapes):
    indices, stream, n, order = [c - 2 ** (bits - 1) for c in codewords], Bits(escapes), -1, 0
    while len(stream.left) >= 8 or "1" in stream.left:
        gap, excess = stream.golomb(order), stream.golomb(max(bits - 3, 0))
        n, order = n + 1 + gap, 5 if gap else 0
        indices[n] += excess + 1 if indices[n] >= 0 else -excess - 1
    return indices


class Adaptive:
    def __init__(self, data, bits, mu):
        self.bits, self.half, self.mu = bits, 2 ** (bits - 1), mu
        self.curve = data.read(1)[0] / 16
        self.step, self.least, self.most = map(minifloat, data.read(3))
        self.grow = mu / (self.half * (data.read(1)[0] + 1) / 256)

    def level(self, index):
        self.u = index + (0.5 if self.bits <= 2 and self.step > self.least else 0)
        return self.u + self.curve * (self.u - clamp(self.u, -self.half / 2, self.half / 2))

    def adapt(self):
        self.scale((1 - self.mu) + self.grow * abs(self.u))

    def scale(self, ratio):
        self.step = clamp(self.step * ratio, self.least, self.most)


def fixed_step(events, coefficients, mean, step, mu):
    taps, past, residuals, weights, time = [0.0] * 32, [0.0] * 32, [0.0] * 16, [0.0] * 16, 0.0
    for n, index, ratios in events:
        for ratio in ratios:
            past, residuals = [v * ratio for v in past], [v * ratio for v in residuals]
        if 1 <= n <= len(coefficients):
            taps = raised(taps, n - 1, coefficients[n - 1])
        first = mean + dot(taps, past)
        prediction = clamp(first + dot(weights, residuals), 0.25, 65536)
        correction = index * step
        interval = prediction + correction
        if mu:
            factor = mu * correction / (dot(residuals, residuals) + 4 * step * step + correction * correction)
            weights = [w + v * factor for w, v in zip(weights, residuals, strict=True)]
        past, residuals = [interval - mean, *past[:-1]], [interval - first, *residuals[:-1]]
        time += interval
        yield time, step / prediction / sqrt(12)


def adaptive_step(events, coefficients, mean, quantizer):
    taps, past, time = [0.0] * 8, [0.0] * 8, 0.0
    for n, index, ratios in events:
        for ratio in ratios:
            past = [v * ratio for v in past]
            quantizer.scale(ratio)
        if 1 <= n <= len(coefficients):
            taps = raised(taps, n - 1, coefficients[n - 1])
        prediction = clamp(added((taps[i] * past[i] for i in range(7, -1, -1)), mean), 0.25, 65536)
        interval = prediction + quantizer.level(index) * (quantizer.step * prediction)
        past = [interval - mean, *past[:-1]]
        time += interval
        yield time, quantizer.step / sqrt(12)
        if n >= 3:
            quantizer.adapt()


S = [
    [sum((-1) ** k * comb(8, k) * comb(7, p) * (j - k) ** (7 - p) for k in range(j + 1)) / 5040 for j in range(8)]
    for p in range(8)
]


def basis(v):
    b, d = S[7], [0.0] * 8
    for p in range(6, -1, -1):
        b, d = [b[j] * v + S[p][j] for j in range(8)], [d[j] * v + b[j] for j in range(8)]
    return b, d


class Filter:
    def __init__(self, coefficients):
        self.x, self.P, taps, variance = [0.0] * 16, [[0.0] * 16 for _ in range(16)], [0.0] * 16, 1.0
        for k in coefficients:
            variance /= 1 - k * k
        self.P[0][0] = variance
        for m in range(16):
            k = coefficients[m - 1] if 1 <= m <= len(coefficients) else 0.0
            taps = raised(taps, m - 1, k) if m else taps
            variance *= 1 - k * k
            self.a = [taps[0] + 1] + [taps[i] - taps[i - 1] for i in range(1, 16)]
            self.extend(variance)

    def extend(self, variance):
        a = self.a
        w = [added(self.P[i][j] * a[i] for i in range(16)) for j in range(16)]
        self.x = [added(a[i] * self.x[i] for i in range(16)), *self.x[:-1]]
        corner = added(a[i] * w[i] for i in range(16)) + variance
        self.P = [[corner, *w[:-1]]] + [[w[i], *self.P[i][:-1]] for i in range(15)]

    def project(self, back, b):
        self.w = [added(self.P[back + i][j] * b[i] for i in range(8)) for j in range(16)]
        result = dot(b, self.w[back : back + 8])
        return result if result > 0 else 0.0

    def measure(self, back, b, value, variance):
        inverse = 1 / (self.project(back, b) + variance)
        correction, w = (value - dot(b, self.x[back : back + 8])) * inverse, self.w
        self.x = [self.x[j] + w[j] * correction for j in range(16)]
        self.P = [[self.P[i][j] - w[j] * w[i] * inverse for j in range(16)] for i in range(16)]


def kalman(events, coefficients, mean, quantizer, duration, cells, noise_ratio, floor, cap):
    f = Filter(coefficients)
    f.measure(0, basis(0)[0], 0, floor * floor)
    rate, end, position, integral, head, deviation = 1 / (mean * cells), duration * cells, 0.0, 0.0, 0, cap
    for n, index, ratios in events:
        for ratio in ratios:
            f.x, integral = [(v - integral) * ratio for v in f.x], 0.0
            quantizer.scale(ratio)
        goal = integral + 1 + rate * position
        while head + 1 < end and dot(basis(1)[0], f.x[:8]) + rate * (head + 1) < goal:
            f.extend(1)
            head += 1
        low = clamp(position - head, 0, 1)
        v = (low + 1) / 2
        for _ in range(3):
            b, d = basis(v)
            slope = clamp(dot(d, f.x[:8]) + rate, rate / 16, 4 * rate)
            v = clamp(v + (goal - dot(b, f.x[:8]) - rate * (head + v)) / slope, low, 1)
        variance = clamp(f.project(0, b) + floor * floor, floor * floor, cap * cap)
        for _ in range(3):
            deviation = (deviation + variance / deviation) / 2
        error = quantizer.step * deviation / cap
        found = clamp(head + v + quantizer.level(index) * (error / slope), position, end)
        integral, position = integral + (1 - rate * (found - position)), found
        yield position / cells, error / sqrt(12)
        while head + 1 <= position:
            f.extend(1)
            head += 1
        back = min(head - int(position), 8)
        b = basis(clamp(position - (head - back), 0, 1))[0]
        f.measure(back, b, integral, noise_ratio * variance + floor * floor)
        if n >= 8:
            quantizer.adapt()


def predictive_times(side, codewords, bits, duration, gains):
    """(time, noise) for each event, before the times are put in order."""
    data = io.BytesIO(side)
    flags = data.read(1)[0]
    method, mu = flags & 3, 2.0 ** -(flags >> 3) if flags >> 3 else 0.0
    mean = duration / len(codewords) if flags & 4 else 1.0
    if method == 0:
        loop, arguments = fixed_step, (decimal(data), mu)
    elif method == 1:
        loop, arguments = adaptive_step, (Adaptive(data, bits, mu),)
    else:
        loop, arguments = kalman, (Adaptive(data, bits, mu), duration, *map(minifloat, data.read(4)))
    coefficients = predictor(data)
    ratios = [[] for _ in codewords]
    for (_, old), (n, new) in zip([(0, 1.0), *gains], gains, strict=False):
        if n:
            ratios[n].append(clamp(old / new, 1 / 16, 16))
    events = zip(range(len(codewords)), indices_of(codewords, bits, data.read()), ratios, strict=True)
    return list(loop(events, coefficients, mean, *arguments))


def frequencies(t, bits):
    size, width, squarings = min(2**bits, 64), (4 + t % 4) * 2 ** (t % 28 // 4) / 48, 1 + 2 * (t // 28 % 3)
    d = [((i + 1) // 2, i / 2 + 0.25, i // 2 + 0.5)[t // 84] for i in range(size)]
    spread = 2 ** (squarings + 1) * width * width
    w = [(spread + d[0] * d[0]) / (spread + x * x) for x in d]
    for _ in range(squarings):
        w = [x * x for x in w]
    whole = [int(x * 2**32) for x in w]
    f = [1 + x * (2**24 - size) // sum(whole) for x in whole]
    return [f[0] + 2**24 - sum(f), *f[1:]]


def ans_tokens(stream, runs):
    """A list of tokens for each (frequencies, count)."""
    words = [int.from_bytes(stream[i : i + 4], "little") for i in range(0, len(stream), 4)]
    state, lists = 0, []
    for f, count in runs:
        c = [0, *accumulate(f)]
        lists.append([])
        for _ in range(count):
            while state < 2**32 and words:
                state = state * 2**32 + words.pop()
            q = state % 2**24
            token = bisect_right(c, q) - 1
            state = (state >> 24) * f[token] + q - c[token]
            lists[-1].append(token)
    assert not state and not words
    return lists


def entropy_codewords(payload, count, bits, timing):
    data = io.BytesIO(payload)
    (start, memory), (merge, first) = divmod(data.read(1)[0], 8), divmod(data.read(1)[0], 16)
    centre, coefficients = (2 ** (bits - 1), []) if timing == "predictive" else (unsigned(data), predictor(data))
    runs = [([], 0)] * first
    while sum(run for _, run in runs) < count:
        run = unsigned(data)
        runs.append((frequencies(data.read(1)[0], bits) if run else [], run))
    raw = Bits(data.read(unsigned(data)))
    tokens = [iter(run) for run in ans_tokens(data.read(), runs)]
    taps, past, mean, codewords = [], [0] * len(coefficients), 2 ** (start + 9), []
    for m, k in enumerate(coefficients):
        taps = raised(taps, m, k)
    for n in range(count):
        if n % 2 ** max(memory - 2, 0) == 0:
            shift = max(mean.bit_length() - 15, 0)
            context = bisect_right([1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192], mean >> shift + 7) >> merge
        token = next(tokens[context])
        rank = raw.take(bits) if token == 63 else token * 2**shift + raw.take(shift)
        mean += (rank * 2**12 - mean) >> memory
        prediction = clamp(added(taps[i] * past[i] for i in reversed(range(len(taps)))) + centre, 0, 2**bits - 1)
        nearest, distance = int(prediction + 0.5), -(rank + 1) // 2 if rank % 2 else rank // 2
        codewords.append((nearest - distance if prediction > nearest else nearest + distance) % 2**bits)
        past = [codewords[-1] - centre, *past[:-1]]
    assert len(raw.left) < 8
    return codewords


class RiceState:
    """The coder of counts, from docs/format-coding.md. Bits are text."""

    def __init__(self, rest):
        self.rest, self.w, self.h, self.mean = rest, [0] * 8, [0] * 8, 8

    def expect(self):
        p = (sum(w * h for w, h in zip(self.w, self.h, strict=True)) + 2048) // 4096
        return min(max(p, -self.rest), 7 * self.rest), max(0, ((self.mean + 3) // 8).bit_length() - 1)

    def adapt(self, v, e, u):
        scale, sign = 2 ** sum(map(abs, self.h)).bit_length(), (e > 0) - (e < 0)
        steps = [(256 * sign * h + scale // 2) // scale for h in self.h]
        self.w = [min(max(w + step, -32768), 32767) for w, step in zip(self.w, steps, strict=True)]
        self.h, self.mean = [v, *self.h[:-1]], self.mean + u - (self.mean + 4) // 8


def rice_bits(counts, rest):
    state, codes = RiceState(rest), []
    for count in map(int, counts):
        p, r = state.expect()
        e = count - rest - p
        u = 2 * e if e >= 0 else -2 * e - 1
        q = u >> r
        code = "1" * q + "0" if q < 6 else "1" * 6 + "0" * ((q - 5).bit_length() - 1) + f"{q - 5:b}"
        codes.append(code + f"{u + 2**40:b}"[41 - r :])
        state.adapt(count - rest, e, u)
    return "".join(codes)


def rice_counts(bits, count, rest):
    state, bits, counts = RiceState(rest), io.StringIO(bits), []
    for _ in range(count):
        (p, r), q, zeros = state.expect(), 0, 0
        while q < 6 and bits.read(1) == "1":
            q += 1
        if q == 6:
            while bits.read(1) == "0":
                zeros += 1
            q = 5 + int("1" + bits.read(zeros), 2)
        u = q << r | int("0" + bits.read(r), 2)
        e = -(u + 1) // 2 if u % 2 else u // 2
        counts.append(rest + p + e)
        state.adapt(p + e, e, u)
    return counts
