import type { components } from "./schema";

export type Schemas = components["schemas"];

export type Attempt = Schemas["Attempt"];
export type Column = Schemas["Column"];
export type Cube = Schemas["Cube"];
export type Job = Schemas["Job"];
export type Outline = Schemas["Outline"];
export type Problem = Schemas["Problem"];
export type Range = Schemas["Range"];
export type SavedView = Omit<Schemas["View"], "slice"> & { slice: SliceRequest };
export type Scope = Schemas["Scope"];
export type Slice = Schemas["Slice"];
export type SliceRequest = Schemas["SliceRequest"];
export type Spec = Schemas["SpecRequest"];
export type Stage = Schemas["Stage"];
export type Table = Schemas["Table"];

export type Request = Spec | Schemas["SqlRequest"];
export type Filter = NonNullable<SliceRequest["where"]>[string];
export type Scalar = string | number | boolean | null;
