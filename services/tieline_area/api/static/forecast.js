export class Forecast {
  async refresh() {}
}
