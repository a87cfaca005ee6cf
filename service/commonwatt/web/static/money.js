// Sums over the ledger's rows.

export const sum = (rows, keys) => rows.flatMap((row) => keys.map((key) => row[key] ?? 0)).reduce((a, b) => a + b, 0);

// The columns that are cash, less the single batteries' parts of it, which have a slash.
// One without words shows by its key once it counts, so the sum is whole.
export function cashKeys(rows, format) {
  const keys = new Set(["arbitrage_eur", "incentive_eur", ...rows.flatMap(Object.keys)]);
  return [...keys].filter((key) =>
    key.endsWith("_eur") && !/penalty|\//.test(key) && (format.knows(key) || rows.some((row) => row[key])));
}
