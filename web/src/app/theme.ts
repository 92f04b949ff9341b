export const THEMES = ["system", "light", "dark"] as const;
export type Theme = (typeof THEMES)[number];

const STORED_AS = "cubemill.theme";

export function savedTheme(): Theme {
  const saved = withStorage((storage) => storage.getItem(STORED_AS));
  return THEMES.find((theme) => theme === saved) ?? "system";
}

export function applyTheme(theme: Theme) {
  document.documentElement.dataset.theme = theme;
  withStorage((storage) => storage.setItem(STORED_AS, theme));
}

/** A browser that blocks site data throws at the mere mention of its storage. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}
