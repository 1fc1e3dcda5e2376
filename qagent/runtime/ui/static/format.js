// Figures as people read them, in the units of `qagent status`.

const NUMBER = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });

export const number = (value) =>
  value < 1e7 ? NUMBER.format(value) : `${NUMBER.format(Math.round(value / 1e6))}M`;

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function size(bytes) {
  if (bytes >= 2 ** 40) return `${number(bytes / 2 ** 40)}T`;
  if (bytes >= 2 ** 30) return `${number(bytes / 2 ** 30)}G`;
  if (bytes >= 2 ** 20) return `${Math.round(bytes / 2 ** 20)}M`;
  return bytes ? `${Math.ceil(bytes / 1024)}K` : "0";
}

export function duration(seconds) {
  if (seconds > 0 && seconds < 1) return `${Math.round(seconds * 1000)}ms`;
  if (seconds < 120) return `${Math.round(seconds)}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  if (seconds < 172800) return `${number(seconds / 3600)}h`;
  return `${Math.floor(seconds / 86400)}d`;
}

export function rate(perSecond) {
  if (perSecond < 0.1) return `${(60 * perSecond).toFixed(1)}/m`;
  return `${perSecond < 99.95 ? perSecond.toFixed(1) : number(Math.round(perSecond))}/s`;
}
