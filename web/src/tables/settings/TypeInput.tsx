import { useId } from "react";
import { TextInput } from "../../ui/Inputs";

const TYPES = [
  "VARCHAR",
  "BIGINT",
  "INTEGER",
  "DOUBLE",
  "DECIMAL(18,2)",
  "BOOLEAN",
  "DATE",
  "TIMESTAMP",
  "TIMESTAMP WITH TIME ZONE",
  "TIME",
];

type Props = {
  id?: string;
  "aria-label"?: string;
  placeholder?: string;
  disabled?: boolean;
  value: string;
  onChange: (type: string) => void;
};

/** It suggests the common types, and takes any other, such as a decimal of other digits. */
export function TypeInput(props: Props) {
  const list = useId();
  return (
    <>
      <TextInput list={list} {...props} />
      <datalist id={list}>
        {TYPES.map((type) => (
          <option key={type} value={type} />
        ))}
      </datalist>
    </>
  );
}
