import { afterEach, expect, test, vi } from "vitest";
import { applyTheme, savedTheme } from "./theme";

afterEach(() => void vi.unstubAllGlobals());

test("a theme that an earlier release saved is read", () => {
  vi.stubGlobal("localStorage", { getItem: (key: string) => (key === "cubemill.theme" ? "dark" : null) });
  expect(savedTheme()).toBe("dark");
});

test("the page starts in a browser that blocks storage", () => {
  const dataset = {};
  const refuse = () => {
    throw new Error("Access is denied.");
  };
  vi.stubGlobal("document", { documentElement: { dataset } });
  vi.stubGlobal("localStorage", { getItem: refuse, setItem: refuse });
  applyTheme(savedTheme());
  expect(dataset).toEqual({ theme: "system" });
});
