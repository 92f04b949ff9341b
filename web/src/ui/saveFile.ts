/** Has the browser download a reply that it already holds. */
export function saveFile(file: Blob, name: string) {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The format `excel_csv` is a `.csv` file. */
export const extensionOf = (format: string) => format.replace("excel_", "");
