// The signal processing behind the sliders. It must agree with mrs-proc, whose command the page shows.
// A signal is {re, im}, two Float64Arrays.
"use strict";

const Signal = (() => {
  const zeros = (count) => ({ re: new Float64Array(count), im: new Float64Array(count) });
  const powerOfTwo = (least) => 2 ** Math.ceil(Math.log2(least));

  // Numbers travel as little-endian float32 in base64, over a scale that keeps them in range.
  function unpack({ base64, scale }) {
    const bytes = new DataView(Uint8Array.from(atob(base64), (c) => c.charCodeAt(0)).buffer);
    return Float64Array.from({ length: bytes.byteLength / 4 }, (_, n) => scale * bytes.getFloat32(4 * n, true));
  }

  function padded(signal, count) {
    const longer = zeros(count);
    longer.re.set(signal.re);
    longer.im.set(signal.im);
    return longer;
  }

  // Sample n times size(n) * exp(i * angle(n)).
  function turned(signal, angle, size = () => 1) {
    const result = zeros(signal.re.length);
    for (let n = 0; n < signal.re.length; n++) {
      const cos = size(n) * Math.cos(angle(n));
      const sin = size(n) * Math.sin(angle(n));
      result.re[n] = signal.re[n] * cos - signal.im[n] * sin;
      result.im[n] = signal.re[n] * sin + signal.im[n] * cos;
    }
    return result;
  }

  function radix2(signal) {
    const count = signal.re.length;
    const { re, im } = zeros(count);
    for (let n = 0, reversed = 0; n < count; n++) {
      re[reversed] = signal.re[n];
      im[reversed] = signal.im[n];
      let bit = count >> 1;
      for (; reversed & bit; bit >>= 1) reversed ^= bit;
      reversed |= bit;
    }
    for (let half = 1; half < count; half *= 2) {
      for (let k = 0; k < half; k++) {
        const cos = Math.cos((Math.PI * k) / half);
        const sin = -Math.sin((Math.PI * k) / half);
        for (let a = k, b = k + half; a < count; a += 2 * half, b += 2 * half) {
          const x = re[b] * cos - im[b] * sin;
          const y = re[b] * sin + im[b] * cos;
          re[b] = re[a] - x;
          im[b] = im[a] - y;
          re[a] += x;
          im[a] += y;
        }
      }
    }
    return { re, im };
  }

  // Bluestein's algorithm: a transform of any length, as a convolution with a chirp.
  function anyLength(signal) {
    const count = signal.re.length;
    const size = powerOfTwo(2 * count);
    const angle = (n) => (-Math.PI * ((n * n) % (2 * count))) / count;
    const chirp = zeros(size);
    for (let n = 1 - count; n < count; n++) {
      chirp.re[(n + size) % size] = Math.cos(angle(n));
      chirp.im[(n + size) % size] = -Math.sin(angle(n));
    }
    const kernel = radix2(chirp);
    const product = turned(
      radix2(padded(turned(signal, angle), size)),
      (k) => Math.atan2(kernel.im[k], kernel.re[k]),
      (k) => Math.hypot(kernel.re[k], kernel.im[k]),
    );
    const { re, im } = inverse(product);
    return turned({ re: re.subarray(0, count), im: im.subarray(0, count) }, angle);
  }

  function transform(signal) {
    return powerOfTwo(signal.re.length) === signal.re.length ? radix2(signal) : anyLength(signal);
  }

  function inverse(signal) {
    const { re, im } = transform({ re: signal.im, im: signal.re });
    return { re: im.map((value) => value / im.length), im: re.map((value) => value / re.length) };
  }

  const binHz = (k, count, dwell) => (k < count / 2 ? k : k - count) / (count * dwell);
  const toPpm = (hz, fid) => fid.carrier - hz / fid.mhz;
  const radians = (degrees) => (degrees * Math.PI) / 180;

  const samplesOf = (fid) => ({ re: unpack(fid.re), im: unpack(fid.im) });

  function shifted(signal, fid, ppm) {
    return turned(signal, (n) => -2 * Math.PI * ppm * fid.mhz * n * fid.dwell);
  }

  // `first` is in degrees across the whole bandwidth.
  function phased(signal, fid, zero, first, pivot) {
    if (!first) return turned(signal, () => radians(zero));
    const count = signal.re.length;
    const pivotHz = (fid.carrier - pivot) * fid.mhz;
    const angle = (k) => radians(zero + first * (binHz(k, count, fid.dwell) - pivotHz) * fid.dwell);
    return inverse(turned(transform(signal), angle));
  }

  function broadened(signal, fid, lorentz, gauss) {
    const rate = Math.PI ** 2 / (4 * Math.LN2);
    const size = (n) => Math.exp(-Math.PI * lorentz * n * fid.dwell - rate * (gauss * n * fid.dwell) ** 2);
    return turned(signal, () => 0, size);
  }

  const scaled = (signal, factor) => turned(signal, () => 0, () => factor);

  function difference(a, b) {
    return { re: a.re.map((value, n) => value - b.re[n]), im: a.im.map((value, n) => value - b.im[n]) };
  }

  function partOf({ re, im }, part) {
    if (part === "magnitude") return re.map((value, n) => Math.hypot(value, im[n]));
    return part === "real" ? re : im;
  }

  // As in mrs-plot's pictures: the first point halved, the last sixteenth faded, and zero-filled twofold.
  function spectrumLine(signal, fid, part) {
    const count = 2 * signal.re.length;
    const weight = (n) => (n ? Math.sin((Math.PI / 2) * Math.min(16 - (32 * n) / count, 1)) ** 2 : 0.5);
    const longer = padded(turned(signal, () => 0, weight), count);
    const values = partOf(transform(longer), part);
    const bin = (n) => (n + count / 2) % count;
    return {
      x: values.map((_, n) => toPpm(binHz(bin(n), count, fid.dwell), fid)),
      y: values.map((_, n) => values[bin(n)]),
    };
  }

  function fidLine(signal, fid, part) {
    return { x: signal.re.map((_, n) => 1000 * n * fid.dwell), y: partOf(signal, part) };
  }

  return { unpack, samplesOf, shifted, phased, broadened, scaled, difference, spectrumLine, fidLine };
})();
