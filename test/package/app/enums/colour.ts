export enum Colour {
  Red = 'red',
  Blue = 'blue',
}
